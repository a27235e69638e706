"""Large inputs in a child process whose address space is capped, as `ulimit -v` does it."""

import gzip
import json
import subprocess
import sys
import zipfile

import openpyxl
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs a cap")]

ROOM = 300e6
CHILD = f"""
import json, resource, sys
from pathlib import Path
import psutil, python_calamine
import fastsens as fs
from fastsens import memory
from fastsens.text import encoding

encoding.MAX_FILE_BYTES = 400_000_000  # also past the cap, and quicker to reach than 2 GB
net, outcomes = fs.read_case("case9"), dict()
cap = int(psutil.Process().memory_info().vms + {ROOM})
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
def peak():
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
def attempt(name, call):
    before = peak()
    try:
        call()
    except fs.FastsensError as error:
        outcomes[name] = type(error).__name__, str(error), peak() - before
for path in sorted(Path(sys.argv[1]).iterdir()):
    attempt(path.name, lambda: fs.read_constraints(path, net))
attempt("large", lambda: memory.allocate(50_000, 1000, float, "ask for less"))
attempt("small", lambda: [memory.allocate(5000, 1000, float, "ask for less") for _ in range(20)])
print(json.dumps(outcomes))
"""


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    for name, place in {"corner": "XFD1048576", "down": "AU1048576", "right": "XFD3000"}.items():
        book = openpyxl.Workbook()
        for row in (["name", "branch", "limit"], ["tie", 1, 100]):
            book.active.append(row)
        book.active[place] = "."
        book.save(folder / f"{name}.xlsx")
    piece = b"a" * 10**7
    (folder / "past_limit.csv.gz").write_bytes(gzip.compress(piece) * 41)
    (folder / "past_memory.csv.gz").write_bytes(gzip.compress(piece) * 20)
    (folder / "lines.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 10**7, 1))
    archive = zipfile.ZipFile(
        folder / "past_memory.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    )
    with archive, archive.open("limits.csv", "w") as member:
        for _ in range(20):
            member.write(piece)
    content = (folder / "past_memory.zip").read_bytes()
    (folder / "past_memory.xlsx").write_bytes(content)
    for name, size in {"understated.zip": 100, "past_limit.zip": 2_100_000_000}.items():
        stated = content.replace((2 * 10**8).to_bytes(4, "little"), size.to_bytes(4, "little"))
        (folder / name).write_bytes(stated)
    child = [sys.executable, "-c", CHILD, folder]
    done = subprocess.run(child, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("name", "error", "words", "most_mb"),
    [
        ("corner.xlsx", "InputError", "cell XFD1048576 holds '.'", 10),
        ("down.xlsx", "InputError", "cell AU1048576 holds '.'", 10),
        ("right.xlsx", "InputError", "cell XFD3000 holds '.'", 10),
        ("past_limit.csv.gz", "InputError", "over 400 MB, the limit", 100),
        ("past_limit.zip", "InputError", "the limit is 400 MB", 10),
        ("past_memory.csv.gz", "TooLargeError", "reading its 200 MB", 100),
        ("past_memory.zip", "TooLargeError", "reading its 200 MB", 10),
        ("past_memory.xlsx", "TooLargeError", "reading its 200 MB", 10),
        ("understated.zip", "InputError", "damaged", 10),
        ("lines.csv.gz", "TooLargeError", "split the file", 150),
        ("large", "TooLargeError", "needs 400 MB", 10),
        ("small", "TooLargeError", "needs 40 MB", 10),
    ],
)
def test_it_is_refused_before_it_fills_memory(outcomes, name, error, words, most_mb):
    kind, message, growth = outcomes[name]
    assert (kind, words in message) == (error, True), message
    assert growth < most_mb * 1e6

"""CGMES, UCTE and XIIDM files. pypowsybl parses them, and sees only what we hand it in memory."""

import io
import logging
import re
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...errors import InputError, listing, require_library
from ...text.archives import files_in, inner_zip_members, is_zip, unpacked_name
from ...text.encoding import MAX_FILE_BYTES, read_bytes, read_text
from ..case_data import CaseData
from .reader import from_powsybl
from .tables import PowsyblNetwork

_HEAD_BYTES = 4096


def read_powsybl(path: Path, all_switches: bool = False) -> CaseData:
    """`path` is one file, or a folder or zip file that holds the XML files of a CGMES model."""
    require_library(f"{path}: a CGMES, UCTE or XIIDM file", "pypowsybl", "powsybl")
    files = _cgmes_files(path) if path.is_dir() or is_zip(path) else _single_file(path)
    for name, content in files.items():
        # A DOCTYPE can name other files and addresses, or expand without bound.
        if name.endswith("xml") and b"<!DOCTYPE" in content.replace(b"\0", b""):
            raise InputError(f"{path}: {name} has a DOCTYPE, which is never read; delete it")
    case = from_powsybl(_load(files, path), str(path), all_switches)
    return replace(case, name=path.stem)


def _single_file(path: Path) -> dict[str, bytes]:
    name = unpacked_name(path)
    if name.suffix.lower() == ".uct":
        # Its name holds the date, and its columns count characters.
        lines = [line for line in read_text(path).split("\n") if line.strip()]
        return {f"{name.stem}.uct": "\n".join([*lines, ""]).encode()}
    content = read_bytes(path)
    if re.search(rb"<(\w+:)?RDF\b", content[:_HEAD_BYTES]):
        raise InputError(f"{path}: it is one part of a CGMES model; give the folder or zip file")
    return {"network.xml": content}


def _cgmes_files(path: Path) -> dict[str, bytes]:
    """Each profile may be in a zip file of its own."""
    files: dict[str, bytes] = {}
    for member in files_in(path):
        room, name = MAX_FILE_BYTES - sum(map(len, files.values())), unpacked_name(member).name
        if name.lower().endswith(".zip"):
            found = inner_zip_members(member, read_bytes(member), room)
        else:
            found = {name: read_bytes(member)} if name.lower().endswith(".xml") else {}
        for name in (name for name in found if name.lower().endswith(".xml")):
            if files.setdefault(name[:-4] + ".xml", found[name]) != found[name]:
                raise InputError(f"{path}: it holds two different files named {name}; keep one")
            if (room := room - len(found[name])) < 0:
                raise InputError(f"{path}: its files unpack to more than the limit of 2 GB")
    if not files:
        raise InputError(f"{path}: it holds no case file, no CGMES and no PyPSA buses.csv")
    return files


def _load(files: dict[str, bytes], path: Path) -> PowsyblNetwork:
    # As it is imported, the library logs a remark about an optimizer that we do not use.
    logging.getLogger("pypowsybl").addHandler(logging.NullHandler())
    import pypowsybl

    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for name, content in files.items():
            packed.writestr(name, content)
    if any(b"PositionPoint" in content for content in files.values()):
        places = {"iidm.import.cgmes.post-processors": "cgmesGLImport"}
        with suppress(pypowsybl.PyPowsyblError):  # a fault in a map must not refuse the grid
            return pypowsybl.network.load_from_binary_buffer(archive, places, post_processors=[])
    try:
        return pypowsybl.network.load_from_binary_buffer(archive, post_processors=[])
    except pypowsybl.PyPowsyblError as error:
        cause = " ".join(str(error).split())[:300]
        if len(files) > 1 and not any("_BD" in name.upper() for name in files):
            cause += f"; if {listing(files, 2)} need a boundary set, put its files beside them"
        raise InputError(f"{path}: pypowsybl cannot read it: {cause}") from None

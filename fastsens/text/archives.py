"""Files in `.gz` and `.zip`. They are unpacked in memory, never onto the disk.

A member of a zip file has the path `grids.zip/summer.raw`, as if the archive were a folder.
"""

import gzip
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path, PurePosixPath

from ..errors import InputError
from ..memory import readable_size, require

_GZIP_MARK = b"\x1f\x8b"
_PIECE_BYTES = 2**24
_COPIES = 2  # a file is held as bytes and as text


def is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and os.path.isfile(path)  # noqa: PTH113


def unpacked_name(path: Path) -> Path:
    """`grid.raw` for `grid.raw.gz`."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def zip_members(archive: Path) -> dict[Path, int]:
    """The path and unpacked size of each file, without those that macOS and editors hide."""
    with damage_named(archive), zipfile.ZipFile(archive) as opened:
        return {archive / name: info.file_size for name, info in _visible(opened).items()}


def files_in(folder: Path) -> list[Path]:
    """What a folder holds, in order. For a zip file or a folder in one, all that it holds."""
    archive = next(filter(is_zip, (folder, *folder.parents)), None)
    try:
        return sorted(zip_members(archive) if archive else folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None


def inner_zip_members(archive: Path, content: bytes, limit: int) -> dict[str, bytes]:
    """By name, the files of a zip file that is already in memory, such as one inside another."""
    with damage_named(archive), zipfile.ZipFile(BytesIO(content)) as opened:
        members = _visible(opened)
        require_within(archive, sum(info.file_size for info in members.values()), limit)
        return {name.name: read_member(opened, info) for name, info in members.items()}


def read_member(opened: zipfile.ZipFile, info: zipfile.ZipInfo) -> bytes:
    """Unpack no more than the size that the archive states. `ZipFile.read` cuts it afterwards."""
    with opened.open(info) as stream:
        return stream.read(info.file_size + 1)


def _visible(opened: zipfile.ZipFile) -> dict[PurePosixPath, zipfile.ZipInfo]:
    files = (info for info in opened.infolist() if not info.is_dir())
    named = {PurePosixPath(info.filename.replace("\\", "/").lstrip("/")): info for info in files}
    return {
        name: info
        for name, info in named.items()
        if not any(part.startswith((".", "__MACOSX")) for part in name.parts)
    }


def read_unpacked(path: Path, limit: int) -> bytes:
    """The content of a plain file, a `.gz` file or a member of a zip file. Raises OSError too."""
    archive = next(filter(is_zip, path.parents), None)
    if archive is None:
        require_within(path, path.stat().st_size, limit)
        content = path.read_bytes()
    else:
        with damage_named(archive), zipfile.ZipFile(archive) as opened:
            info = _visible(opened).get(PurePosixPath(*path.relative_to(archive).parts))
            if info is None:
                raise InputError(f"{path}: the archive holds no such file")
            require_within(path, info.file_size, limit)
            content = read_member(opened, info)
    # A browser may have unpacked it and kept the name.
    packed = path.suffix.lower() == ".gz" and content.startswith(_GZIP_MARK)
    return _gunzipped(path, content, limit) if packed else content


def _gunzipped(path: Path, content: bytes, limit: int) -> bytes:
    """A gzip file does not state its size, so a large one is measured before it is kept."""
    with damage_named(path), gzip.GzipFile(fileobj=BytesIO(content)) as stream:
        size = len(head := stream.read(_PIECE_BYTES))
        while size <= limit and (piece := stream.read(_PIECE_BYTES)):
            size += len(piece)
        if size > limit:
            raise InputError(f"{path}: it unpacks to over {readable_size(limit)}, the limit")
        if size == len(head):
            return head
        require_within(path, size, limit)
        stream.seek(0)
        return stream.read(size)


def require_within(path: Path, size: int, limit: int) -> None:
    """Refuse a file of this unpacked size if it is past the limit, or would not fit in memory."""
    if size > limit:
        raise InputError(
            f"{path}: the file has {readable_size(size)}, and the limit is {readable_size(limit)}"
        )
    require(_COPIES * size, f"{path}: reading its {readable_size(size)}", "use a smaller file")


@contextmanager
def damage_named(archive: Path) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{archive}: the archive is damaged or cut off ({error})") from None
    except (OSError, RuntimeError) as error:  # also a password, or a method that zipfile lacks
        raise InputError(f"{archive}: the archive cannot be unpacked ({error})") from None

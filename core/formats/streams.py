"""The bytes of a file or of an archive's member, within limits that keep a wrong file from taking all memory."""

from __future__ import annotations

import gzip
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ..base.addresses import split_file
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress

LONGEST_LINE = 1_000_000
MOST_INFLATED = 2_000_000_000
# Columns of numbers shrink to a third or a tenth. Small files may do what they like.
_MOST_INFLATION, _SMALL = 100, 8_000_000
_PIECE = LONGEST_LINE // 2


def read_pieces(path: str | Path, progress: Progress = SILENT, unpack: bool = False) -> Iterator[bytes]:
    """`path` may be gzipped, or lead into a zip in GDAL's way. With `unpack`, a zip stands for its largest member."""
    before, file, member = split_file(str(path))
    try:
        with ExitStack() as stack:
            raw = stack.enter_context(open(file or path, "rb"))
            size, magic = os.fstat(raw.fileno()).st_size, raw.read(2)
            raw.seek(0)
            stream: Any = raw
            if magic == b"PK" and (unpack or before):
                archive = stack.enter_context(zipfile.ZipFile(raw))
                name = member.strip("}/") or max(archive.namelist(), key=partial(_size_in, archive), default="")
                check_inflated(path, _size_in(archive, name))
                stream = stack.enter_context(archive.open(name))
            elif magic == b"\x1f\x8b":
                check_inflated(path, _stated_size(raw, size))
                stream = stack.enter_context(gzip.open(raw))
            start, total = raw.tell(), 0
            while piece := stream.read(_PIECE):
                total += len(piece)
                check_inflated(path, total * (stream is not raw), raw.tell() - start)
                progress(min(raw.tell() / max(size, 1), 1))
                yield piece
    except (EOFError, zlib.error, zipfile.BadZipFile, gzip.BadGzipFile) as error:
        raise GravigridError(f"The archive {path} is cut off or damaged. Get the file again.") from error
    except KeyError:
        raise GravigridError(f"Cannot read {path}: the archive has no such file.") from None
    except OSError as error:
        raise GravigridError(f"Cannot read {path}: {error.strerror}.") from error


def first_bytes(path: str | Path, count: int) -> bytes:
    pieces: Any = read_pieces(path)
    with closing(pieces):
        return next(pieces, b"")[:count]


def can_stream(path: str) -> bool:
    """Whether this is a single file that `read_pieces` reaches, and not a folder, an archive or a service."""
    before, file, member = split_file(path)
    if before.startswith("/vsizip/"):
        return bool(PurePosixPath(member.strip("}")).suffix)
    return bool(file) and before in ("", "/vsigzip/") and not os.path.isdir(file)


def beside(path: str, suffix: str) -> str:
    """The file of the same stem with this suffix, in any letter case and gzipped or not; empty if there is none."""
    before, file, member = split_file(path)
    folder, name = os.path.split(path)
    names: list[str] = []
    with suppress(OSError, zipfile.BadZipFile):
        if before.startswith("/vsizip/"):
            with zipfile.ZipFile(file) as archive:
                inside = PurePosixPath(member.strip("}/")).parent
                names = [each.name for each in map(PurePosixPath, archive.namelist()) if each.parent == inside]
        else:
            names = os.listdir(folder or ".")
    wanted = os.path.splitext(without_gz(name))[0] + suffix
    found = sorted((each != wanted, each) for each in names if without_gz(each).lower() == wanted.lower())
    return path[: -len(name)] + found[0][1] if found else ""


def without_gz(path: str) -> str:
    return path[:-3] if path.lower().endswith(".gz") else path


def suffix_of(path: str) -> str:
    """In lower case; of a gzipped file, that of its content."""
    return Path(without_gz(path)).suffix.lower()


def with_short_lines(pieces: Iterable[bytes], name: str, longest: int = LONGEST_LINE) -> Iterator[bytes]:
    running = lines = 0
    for piece in pieces:
        ends = [piece.find(b"\n"), piece.find(b"\r")]
        running += min((each for each in ends if each >= 0), default=len(piece))
        if running > longest:
            raise GravigridError(
                f"{name}, line {lines + 1}, is longer than the limit of {longest / 1e6:g} MB. The file has lost its "
                "line ends, or is of another kind."
            )
        if max(ends) >= 0:
            running = len(piece) - 1 - max(piece.rfind(b"\n"), piece.rfind(b"\r"))
            lines += piece.count(b"\n") or piece.count(b"\r")
        yield piece


def check_inflated(path: str | Path, inflated: int, packed: float = MOST_INFLATED) -> None:
    if inflated > MOST_INFLATED or inflated > max(_MOST_INFLATION * packed, _SMALL):
        raise GravigridError(
            f"{Path(path).name} inflates beyond the limit of {MOST_INFLATED / 1e9:g} GB or {_MOST_INFLATION} times its "
            "packed size. It is damaged, or not the file that you meant."
        )


def _size_in(archive: zipfile.ZipFile, name: str) -> int:
    return archive.getinfo(name).file_size


def _stated_size(raw: IO[bytes], size: int) -> int:
    """What a gzip file's last bytes say. In one that is cut off they mean nothing, so only a likely size counts."""
    raw.seek(max(size - 4, 0))
    stated = int.from_bytes(raw.read(4), "little")
    raw.seek(0)
    return stated if stated < _MOST_INFLATION * size else 0

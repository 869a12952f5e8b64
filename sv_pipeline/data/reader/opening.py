"""Opens a file as grids of cells. Its format is told by its first bytes, not by its name."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from sv_pipeline.data.reader import refusals
from sv_pipeline.data.reader.delimited import Delimited
from sv_pipeline.data.reader.grid import Grid
from sv_pipeline.data.reader.markup import sheets_in_markup
from sv_pipeline.data.reader.parquet import Parquet
from sv_pipeline.data.reader.refusals import AmbiguousFile
from sv_pipeline.data.reader.workbooks import sheets_of
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

# What the libraries raise on bytes that are not what they claim to be.
DAMAGE = (pa.ArrowException, OSError, EOFError, UnicodeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_MARKUP = re.compile(rb"(?i)\W*<(\?xml|!doctype|html|head|body|table|meta|div|style|(ss:)?workbook)\b")
_NOT_TABLES = (
    (re.compile(rb"\W*<\?xml"), "XML"),
    (_MARKUP, "a web page, as a failed download leaves"),
    (re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*)?(\{\s*"|\[\s*\[)'), "JSON"),
    (re.compile(rb"%PDF"), "a PDF document"),
    (re.compile(rb"version https://git-lfs"), "a Git LFS pointer"),
)


@contextmanager
def naming_the_file(path: Path, section: str | None) -> Iterator[None]:
    """Put the file's path in every refusal, and name the section of the settings in which a remedy goes."""
    try:
        yield
    except AmbiguousFile as error:
        where = f"under {section}, or as an option" if section else "as an option"
        raise UserError(f"{path}: {error} Set {error.setting} {where}.") from None
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    except DAMAGE as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({str(error).strip()[:200]!r})"
        raise UserError(f"{path}: {cause}.") from error


def open_grids(path: Path, options: ReadOptions) -> Sequence[Grid]:
    """One grid, or one for each sheet of a workbook."""
    if not path.is_file():
        raise UserError("it is a folder, not a file." if path.is_dir() else "no such file.")
    refusals.require_within("the file", path.stat().st_size, refusals.MAX_FILE_BYTES, "bytes")
    with path.open("rb", buffering=0) as file:
        if file.read(4) == b"PAR1":
            return [Parquet(path)]
        file.seek(0)
        data = _unpacked(file.read())
    if data.startswith((b"PK\3\4", _OLD_WORKBOOK)):
        try:
            return sheets_of(data, options.sheet)
        except (RuntimeError, ValueError) as error:
            raise _damaged_archive(error) from error
    if _MARKUP.match(data, 0, 200) and (sheets := sheets_in_markup(data, options)):
        return sheets
    for signature, what in _NOT_TABLES:
        if signature.match(data, 0, 200):
            raise UserError(f"it is {what}. Save the prices as CSV, Excel or Parquet.")
    return [Delimited(data, options)]


def _unpacked(data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        return _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)))
    if not data.startswith(b"PK\3\4"):
        return data
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}.intersection(archive.namelist()):
            return data
        members = [item for item in archive.infolist() if not item.is_dir() and "__MACOSX" not in item.filename]
        if len(members) != 1:
            raise UserError(f"the archive holds {len(members):,} files. Unpack it, and give the folder.")
        _require_small(members[0].file_size)
        return archive.read(members[0])
    except (RuntimeError, ValueError) as error:
        raise _damaged_archive(error) from error


def _damaged_archive(error: Exception) -> UserError:
    """zipfile raises RuntimeError for a password or an unknown method, and ValueError for a wild offset."""
    return error if isinstance(error, UserError) else UserError(f"the archive is damaged or has a password ({error}).")


def _read_within_limit(stream: io.BufferedIOBase) -> bytes:
    """The size is counted first, so that a small file that unpacks without end takes no memory."""
    size = 0
    while chunk := stream.read(1 << 24):
        _require_small(size := size + len(chunk))
    stream.seek(0)
    return stream.read()


def _require_small(size: int) -> None:
    refusals.require_within("the unpacked file", size, refusals.MAX_FILE_BYTES, "bytes")

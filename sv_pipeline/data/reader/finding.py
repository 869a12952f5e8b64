"""From a file, a folder, a glob or a list of them to the files that they name."""

import glob
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sv_pipeline.data.reader.names import Role, name_of
from sv_pipeline.errors import UserError

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat", ".prn")
SUFFIXES = (*_TEXT, ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq", ".gz", ".zip")
_LEFT_BY_PROGRAMS = (".", "~$", "__MACOSX")


def find_files(paths: Paths, base: Path | None = None) -> list[Path]:
    """Each file once, in the order given; a folder is searched in depth. Relative paths start at `base`."""
    entries = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not entries:
        raise UserError("No file was named. Give a file, a folder or a glob.")
    return list(dict.fromkeys(file for entry in entries for file in _named_by(Path(entry).expanduser(), base)))


def ticker_in_path(path: Path) -> str:
    """The ticker that a path implies: AAPL in a folder named ticker=AAPL, or else the file's name.

    The name is taken without its suffixes, and without the " (1)" that a browser adds.
    """
    for folder in path.parts[:-1]:
        key, _, ticker = folder.partition("=")
        if ticker and name_of(key).role is Role.TICKER:
            return ticker
    while path.suffix.lower() in SUFFIXES:
        path = path.with_suffix("")
    return re.sub(r"(?<=\S) ?\(\d{1,2}\)$", "", path.name).encode(errors="replace").decode()


def _named_by(entry: Path, base: Path | None) -> list[Path]:
    path = base / entry if base else entry
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        return [path]
    if os.path.isdir(path):  # noqa: PTH112
        files = _in_folder(path)
        if not files:
            raise UserError(f"{path}: the folder holds no file ending in {', '.join(SUFFIXES)}.")
        return files
    matches = [(base or Path()) / name for name in sorted(glob.glob(str(entry), root_dir=base, recursive=True))]  # noqa: PTH207
    files = [match for match in matches if match.is_file() and not match.name.startswith(_LEFT_BY_PROGRAMS)]
    files = files or [file for match in matches if match.is_dir() for file in _in_folder(match)]
    if not files:
        raise UserError(f"{path}: {'no file matches' if glob.has_magic(str(entry)) else 'no such file or folder'}.")
    return files


def _in_folder(folder: Path) -> list[Path]:
    files = []
    with suppress(PermissionError), os.scandir(folder) as entries:
        for entry in sorted(entries, key=lambda entry: os.path.normcase(entry.name)):
            stem, dot, suffix = entry.name.lower().rpartition(".")
            if entry.name.startswith(_LEFT_BY_PROGRAMS):
                continue
            if entry.is_dir(follow_symlinks=False):
                files += _in_folder(folder / entry.name)
            elif dot + suffix in SUFFIXES and stem not in ("readme", "license", "licence") and entry.is_file():
                files.append(folder / entry.name)
    return files

"""A report's files. The folder needs nothing outside it, so it can be moved or zipped."""

import filecmp
import json
import os
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

OVERVIEW = "index.html"
_STAMP = "static/edition.txt"
_REQUESTED = "requested.json"
_PLAIN = re.compile(r"(?!(CON|PRN|AUX|NUL|COM\d|LPT\d)$)[A-Z0-9][A-Z0-9-]{0,39}")  # Windows keeps those for devices


def file_name(entity: str) -> str:
    """One that is safe, and the entity's alone, on any file system: also on those that ignore case."""
    if _PLAIN.fullmatch(entity):
        return f"{entity}.html"
    readable = "-".join(re.findall(r"[A-Za-z0-9]+", entity))[:40]
    return f"{readable}_{sha256(entity.encode(errors='replace')).hexdigest()[:10]}.html"


class Requested(NamedTuple):
    """The pages that were asked for, which every later report keeps up to date."""

    names: tuple[str, ...] = ()
    everything: bool = False


@dataclass(frozen=True)
class Folder:
    path: Path

    def write(self, name: str, content: str | bytes) -> Path:
        """Whole or not at all."""
        target = self.path / name
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{os.getpid()}.tmp")
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
        return target

    def write_static(self) -> None:
        plotly = Path(str(files("plotly") / "package_data" / "plotly.min.js"))
        for source in (plotly, *Path(__file__).with_name("static").iterdir()):
            copy = self.path / "static" / source.name
            if not (copy.exists() and filecmp.cmp(source, copy)):
                self.write(f"static/{source.name}", source.read_bytes())

    def pages_in(self, subfolder: str) -> set[str]:
        return {f"{subfolder}/{page.name}" for page in (self.path / subfolder).glob("*.html")}

    def remove(self, names: Collection[str]) -> None:
        for name in names:
            (self.path / name).unlink(missing_ok=True)

    @property
    def stamp(self) -> str | None:
        """What the pages in the folder have in common, if the last report was finished."""
        with suppress(FileNotFoundError):
            return (self.path / _STAMP).read_text(encoding="utf-8")
        return None

    @property
    def requested(self) -> Requested:
        """None, if the file is absent or damaged."""
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            stored = json.loads((self.path / _REQUESTED).read_bytes())
            return Requested(tuple(map(str, stored["names"])), stored["everything"] is True)
        return Requested()

    def set_requested(self, requested: Requested) -> None:
        if requested != self.requested:
            self.write(_REQUESTED, json.dumps(requested._asdict()))

    def set_stamp(self, stamp: str) -> None:
        self.write(_STAMP, stamp)

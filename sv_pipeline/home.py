"""A home: the folder that holds one pipeline's settings, warehouse, Dagster storage and reports."""

from __future__ import annotations

import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from sv_pipeline import bundled
from sv_pipeline.errors import UserError

if TYPE_CHECKING:
    import pandas as pd

    from sv_pipeline.settings import Settings
    from sv_pipeline.warehouse import Warehouse

HOME_VARIABLE = "SV_PIPELINE_HOME"


@dataclass(frozen=True)
class Home:
    path: Path

    @classmethod
    def at(cls, path: str | Path | None = None) -> Home:
        """The given folder, else $SV_PIPELINE_HOME, else ./data. It need not exist yet."""
        folder = Path(path or os.environ.get(HOME_VARIABLE) or "data").expanduser().resolve()
        if folder.is_file():
            raise UserError(f"{folder} is a file. A home is a folder.")
        return cls(folder)

    @property
    def settings_file(self) -> Path:
        return self.path / "pipeline.toml"

    @property
    def forgotten_file(self) -> Path:
        return self.path / "forgotten.csv"

    @property
    def yahoo_chains(self) -> Path:
        """Each evening's option quotes from Yahoo, which cannot be downloaded again."""
        return self.path / "yahoo_chains"

    @property
    def dagster(self) -> Path:
        return self.path / "dagster"

    @property
    def reports(self) -> Path:
        return self.path / "reports"

    @property
    def warehouse(self) -> Warehouse:
        from sv_pipeline.warehouse import Warehouse

        return Warehouse(self.path / "warehouse.duckdb")

    def settings(self) -> Settings:
        """pipeline.toml as it is now."""
        from sv_pipeline.settings import load_settings

        if not self.settings_file.exists():
            raise UserError(
                f"{self.path} has no pipeline.toml. Write one with `sv-pipeline init`, "
                "try the sample with `sv-pipeline run`, or name another folder with --home."
            )
        return load_settings(self.settings_file)

    def create(self, settings: str) -> None:
        """Write pipeline.toml, whole or not at all. One that exists is never overwritten."""
        self.require_new()
        self.path.mkdir(parents=True, exist_ok=True)
        draft = self.settings_file.with_suffix(f".{os.getpid()}.tmp")
        try:
            draft.write_text(settings, encoding="utf-8")
            draft.replace(self.settings_file)
        finally:
            draft.unlink(missing_ok=True)

    def require_new(self) -> None:
        if self.settings_file.exists():
            raise UserError(f"{self.settings_file} exists already. Edit it, or name another folder with --home.")

    def create_sample_if_empty(self) -> bool:
        """Set up the sample in a home that has no settings, and say whether that was so."""
        from sv_pipeline.settings.template import SAMPLE_SETTINGS

        if self.settings_file.exists():
            return False
        if self.warehouse.exists():
            raise UserError(f"{self.path} has a warehouse but no pipeline.toml. Restore it, or run `sv-pipeline init`.")
        if not (positions := self.path / "positions").exists():
            shutil.copytree(bundled.SAMPLE / positions.name, positions, copy_function=shutil.copyfile)
        self.create(SAMPLE_SETTINGS)
        return True


def query(sql: str, home: str | Path | None = None) -> pd.DataFrame:
    """Run a select on a pipeline's warehouse.

    It cannot change anything. It waits while a run is writing, and closes the file before it returns.

    Parameters
    ----------
    sql : str
        One select, in DuckDB's dialect. docs/tables.md lists the tables and views.
    home : str or path, optional
        The folder that holds pipeline.toml. By default it is $SV_PIPELINE_HOME, else ./data.

    Returns
    -------
    pandas.DataFrame
        The rows that were selected.

    Examples
    --------
    >>> sv.query("select ticker, value_at_risk from latest_risk where alpha = 0.01", home="risk")  # doctest: +SKIP
    """
    with Home.at(home).warehouse.select(sql) as result:
        return result.df()

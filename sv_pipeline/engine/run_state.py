"""What the last runs left for the next, and for `status`. It is a file, so it also works when the warehouse cannot be
opened."""

import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields

from sv_pipeline.home import Home


@dataclass
class RunState:
    failure: str | None = None  # why the last run failed
    run_id: str | None = None  # Dagster's, if it launched the last run
    unfinished: bool = False  # true from a run's start to its end, and so after a kill
    set_aside: dict[str, str] = field(default_factory=dict)  # entities that could not be computed, and why
    settings: str | None = None  # a digest of those with which everything was last up to date
    live: bool = False  # whether prices have ever arrived within days of their date
    alerts_from: int | None = None  # nothing before this day raises an alert
    alerts_sent: dict[str, list[str]] = field(default_factory=dict)  # by date
    failures_unsent: list[list] = field(default_factory=list)  # the fields of each failure alert that is still to post
    alerts_not_before: float = 0.0  # the Unix time until which the webhook asked not to be called
    undelivered: str | None = None  # why the last alert could not be sent

    @classmethod
    def of(cls, home: Home) -> "RunState":
        try:
            stored = json.loads((home.path / "journal.json").read_text(encoding="utf-8"))
            return cls(**{entry.name: stored[entry.name] for entry in fields(cls) if entry.name in stored})
        except (OSError, ValueError, TypeError):
            return cls()

    def save(self, home: Home) -> None:
        """Whole or not at all. No result depends on it, so a full disk is for the warehouse to report."""
        draft = home.path / f".journal.{os.getpid()}.json"
        with suppress(OSError):
            try:
                draft.write_text(json.dumps(asdict(self), indent=1), encoding="utf-8")
                draft.replace(home.path / "journal.json")
            finally:
                draft.unlink(missing_ok=True)

"""What Dagster calls the pipeline's parts, and the tag that says how much a run computes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import dagster as dg

from sv_pipeline.errors import UserError

# A run without this tag computes its partitions afresh, and also any other day of its assets that is stale.
SCOPE_TAG = "sv-pipeline/scope"
RANGE = "range"  # its partitions afresh, and no other day that they do not need
CATCH_UP = "catch-up"  # whatever is missing or stale up to its last partition


@dataclass(frozen=True)
class Names:
    """The names under a key prefix. Without one, each asset is called as its table is."""

    prefix: tuple[str, ...] = ()

    @classmethod
    def of(cls, key_prefix: str | Sequence[str] | None) -> "Names":
        parts = key_prefix.split("/") if isinstance(key_prefix, str) and key_prefix else key_prefix or ()
        if not all(isinstance(part, str) and re.fullmatch(r"\w+", part, re.ASCII) for part in parts):
            raise UserError(f"key_prefix may hold only letters, digits and underscores, not {key_prefix!r}.")
        return cls(tuple(parts))

    def key(self, asset: str) -> dg.AssetKey:
        return dg.AssetKey([*self.prefix, asset])

    def prefixed(self, name: str) -> str:
        return "_".join((*self.prefix, name))

    @property
    def job(self) -> str:
        return self.prefixed("update")

    @property
    def resource(self) -> str:
        return self.prefixed("updater")


PLAIN = Names()

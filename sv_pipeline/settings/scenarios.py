"""The keys under [scenarios.NAME], and the stress scenarios that every home has."""

import datetime as dt
from typing import Self

from pydantic import Field, model_validator

from sv_pipeline.settings.fields import ByTicker, Day, Section


class Scenario(Section):
    """A replay of the returns after `from` up to and including `to`, or `shocks` as simple returns."""

    after: Day | None = Field(None, alias="from")
    to: Day | None = None
    shocks: ByTicker = {}

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if not (bool(self.after) == bool(self.to) != bool(self.shocks)):
            raise ValueError('give either both from and to, or shocks, as in { "^GSPC" = -0.2 }')
        if self.after and self.to and self.to <= self.after:
            raise ValueError(f"to ({self.to}) must be after from ({self.after})")
        for name, shock in self.shocks.items():
            if not -1 < shock < 10:
                raise ValueError(f"shocks: {name} = {shock} is not above -1 and below 10. A fall of 20% is -0.2")
        return self

    @property
    def description(self) -> str:
        shocks = ", ".join(f"{name} {100 * shock:+g}%" for name, shock in self.shocks.items())
        return shocks or f"{self.after} to {self.to}"


def built_in_scenarios() -> dict[str, Scenario]:
    """Each ends at that fall's lowest close of the S&P 500. The first starts on the eve of Lehman's failure."""
    periods = {
        "autumn_2008": (dt.date(2008, 9, 12), dt.date(2008, 11, 20)),
        "spring_2020": (dt.date(2020, 2, 19), dt.date(2020, 3, 23)),
        "bear_market_2022": (dt.date(2022, 1, 3), dt.date(2022, 10, 12)),
    }
    return {name: Scenario.model_validate({"from": after, "to": to}) for name, (after, to) in periods.items()}

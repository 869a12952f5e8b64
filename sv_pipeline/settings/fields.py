"""The kinds of value that several sections of pipeline.toml take."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Literal, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

MOST_ALPHAS = 500  # the portmanteau test in `validation` costs the cube of their number


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def ascending(values: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(sorted(set(values)))


def not_a_number(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError(f"{value} is a number. Write a date as 2018-01-02 and a time as 22:30:00")
    return value


def known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone. Name one as in 'Europe/London' or 'UTC'") from None
    return name


def _currency_code(code: str) -> str:
    if not (len(code) == 3 and code.isascii() and code.isalpha()):
        raise ValueError(f"{code!r} is not a currency. Give its three-letter code, as in 'EUR'")
    return code.upper()


def _dotted_keys(weights: Any) -> Any:
    """TOML reads the bare key BRK.B as a table BRK that holds B."""
    if not isinstance(weights, dict):
        return weights
    flat: dict[str, Any] = {}
    for name, weight in weights.items():
        inner = _dotted_keys(weight)
        flat |= {f"{name}.{rest}": inner[rest] for rest in inner} if isinstance(weight, dict) else {name: weight}
    return flat


def repeated(values: Iterable[Any]) -> list[Any]:
    return [value for value, count in Counter(values).items() if count > 1]


Item = TypeVar("Item")
Many = Annotated[tuple[Item, ...], BeforeValidator(_listed)]  # a list, or one value standing for it
Text = Annotated[str, Field(min_length=1)]
Count = Annotated[int, Field(strict=True, ge=1, le=1_000_000)]
Day = Annotated[dt.date, BeforeValidator(not_a_number), Field(ge=dt.date(1800, 1, 1), lt=dt.date(2200, 1, 1))]
Alpha = Annotated[float, Field(strict=True, gt=0, lt=0.5)]
Horizon = Annotated[int, Field(strict=True, ge=1, le=365)]
Amount = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Alphas = Annotated[Many[Alpha], Field(min_length=1, max_length=MOST_ALPHAS), AfterValidator(ascending)]
Horizons = Annotated[Many[Horizon], Field(min_length=1), AfterValidator(ascending)]
ByTicker = Annotated[dict[Text, Amount], BeforeValidator(_dotted_keys)]
Currency = Annotated[str, AfterValidator(_currency_code)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class FormatKeys(Section):
    """How a file writes its dates, numbers and text, where the reader should not infer it."""

    dayfirst: bool | None = None
    date_format: Text | None = None
    decimal: Literal[".", ","] | None = None
    separator: Text | None = None
    encoding: Text | None = None
    sheet: Text | None = None


class ModelChoice(Section):
    """An entry of `models`: a model of the table with its options, and the name under which its rows are stored."""

    name: Text
    model: Text
    options: dict[str, Any]

    @model_validator(mode="before")
    @classmethod
    def _from_name_or_table(cls, entry: Any) -> Any:
        if isinstance(entry, str):
            entry = {"name": entry}
        if not isinstance(entry, dict) or not entry.keys() & {"name", "model"}:
            raise ValueError('give a name, or a table such as { name = "sv2", model = "sv_warma", order = 2 }')
        if entry.keys() == cls.model_fields.keys():
            return entry
        options = {key: value for key, value in entry.items() if key not in ("name", "model")}
        name = entry.get("name", entry.get("model"))
        return {"name": name, "model": entry.get("model", name), "options": options}


def _named_once(choices: tuple[ModelChoice, ...]) -> tuple[ModelChoice, ...]:
    if names := repeated(choice.name for choice in choices):
        raise ValueError(f"{names[0]!r} is listed twice. Give each entry its own name")
    return choices


Models = Annotated[Many[ModelChoice], Field(min_length=1), AfterValidator(_named_once)]

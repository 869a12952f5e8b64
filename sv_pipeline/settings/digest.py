"""A digest of the settings that shape stored rows. A key that is added later changes it only where it is set."""

from hashlib import sha256
from typing import Any

from pydantic import BaseModel

_SHAPE_NO_ROW = {"alerts", "batch_size", "cluster", "end", "keep_runs", "run_at", "timezone"}
_SOURCE = "source path ticker date_column ticker_column close_column dayfirst date_format date_zone decimal separator"
_FIRST_RELEASE = {  # the keys that are always written out, by section
    "": "start calendar models alphas horizons spectral confidence window min_window refit backtest_window prices "
    "implied portfolios",
    "prices": f"{_SOURCE} encoding sheet tickers corrections max_gap",
    "implied": f"{_SOURCE} encoding sheet underlying maturity_days units",
    "portfolios": "weights path value models",
    "models": "name model options",
}


def settings_digest(settings: BaseModel) -> str:
    left_out = _later_defaults(settings, "") | dict.fromkeys(_SHAPE_NO_ROW, True)
    return sha256(settings.model_dump_json(exclude=left_out).encode()).hexdigest()[:12]


def _later_defaults(value: Any, section: str) -> dict[Any, Any]:
    """What pydantic is to exclude: the keys of later releases that have their default."""
    if isinstance(value, dict | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {key: _later_defaults(item, section) for key, item in items if isinstance(item, BaseModel)}
    if not isinstance(value, BaseModel):
        return {}
    left_out: dict[Any, Any] = {}
    for key, field in type(value).model_fields.items():
        if key not in _FIRST_RELEASE.get(section, "").split() and getattr(value, key) == field.default:
            left_out[key] = True
        elif inner := _later_defaults(getattr(value, key), key):
            left_out[key] = inner
    return left_out

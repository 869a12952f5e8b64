"""A page as HTML."""

import base64
import datetime as dt
import html
import json
import re
from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from markupsafe import Markup, escape

from sv_pipeline.charts.canvas import Figure
from sv_pipeline.labels import level, level_label
from sv_pipeline.reports.blocks import Cell, Page, Table
from sv_pipeline.reports.context import ReportContext

UNITS = "VaR and ES are losses, in percent or in money. A hit is a loss beyond the VaR."
_TERMS = {
    "VaR": "Value at risk: the loss that is exceeded with the probability of its level. At the level 1% it is "
    "called the 99% VaR.",
    "ES": "Expected shortfall: the mean loss when the VaR is exceeded.",
    "Interval": "How far the VaR could be off because the model's parameters are estimated.",
    "Units": "A ticker's tables and charts are in log returns. Sentences, and all that concerns a portfolio, are in "
    "simple returns: shares of the money held. "
    "Volatility in points is annualised, like the VIX.",
    "Basel zone": "Green for a number of hits that a right model reaches often; yellow from its 95th percentile; "
    "red from its 99.99th. There is none until the backtest's window is full.",
    "Overshoot": "A day on which a portfolio lost more than its official one-day VaR, as that was published.",
    "p-value": "How often a right model would do as badly by chance. A test rejects at 0.05 or less.",
    "Losses": "Tick loss scores the VaR, Fissler-Ziegel the VaR and ES together, QLIKE and RMSFE the volatility. "
    "Lower is better.",
}


class _Figures:
    """A page's figures as JSON. Each array is written once, however many traces use it, and numbers in four bytes."""

    def __init__(self) -> None:
        self._figures: list[Figure] = []
        self._places: dict[tuple[str, bytes], int] = {}
        self._arrays: list[Any] = []

    def add(self, figure: Figure) -> int:
        self._figures.append(figure)
        return len(self._figures) - 1

    def json(self) -> Markup:
        figures = json.dumps(self._figures, default=self._shared, separators=(",", ":"))
        whole = f'{{"figures":{figures},"arrays":{json.dumps(self._arrays, separators=(",", ":"))}}}'
        return Markup(whole.replace("<", "\\u003c"))  # so that no text can end the script element

    def _shared(self, values: np.ndarray) -> Any:
        if values.dtype.kind not in "iufM" or not values.ndim:
            return values.tolist()
        key = values.dtype.str, values.tobytes()
        if key not in self._places:
            self._places[key] = len(self._arrays)
            self._arrays.append(_encoded(values))
        return {"shared": self._places[key]}


def _encoded(values: np.ndarray) -> Any:
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="D").tolist()
    with np.errstate(over="ignore"):
        return {"dtype": "f4", "bdata": base64.b64encode(values.astype("<f4").tobytes()).decode()}


def _prose(text: str) -> Markup:
    """Escaped, with what stands in backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _table_rows(table: Table) -> Markup:
    """A page has thousands of cells, which the template would take several times as long to write."""
    tags = ["th", *["td"] * (len(table.kinds) - 1)]
    return Markup("\n".join([f"<tr>{''.join(map(_cell, tags, table.kinds, row))}</tr>" for row in table.cells]))


@lru_cache(maxsize=4096)
def _cell(tag: str, kind: str, cell: Cell) -> str:
    content = html.escape(cell.text)
    if cell.link:
        content = f'<a href="{html.escape(cell.link)}">{content}</a>'
    elif cell.tone:
        content = f'<span class="{cell.tone}">{content}</span>'
    elif tag == "td" and kind == "prose":
        content = _prose(cell.text)
    order = "" if cell.order is None else f' data-order="{cell.order:.7g}"'
    return f'<{tag} class="{kind}"{order}>{content}</{tag}>'


@cache
def _template() -> Template:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"prose": _prose, "table_rows": _table_rows}
    return environment.get_template("page.html", globals={"kind_of": lambda block: type(block).__name__})


def render(page: Page, date: dt.date, settings: Mapping[str, str], root: str = "") -> str:
    """`settings` go in the footer. `root` leads from the page's folder to the overview's."""
    footer = {"Settings": settings, "Terms": _TERMS}
    return _template().render(page=page, date=date, root=root, units=UNITS, footer=footer, figures=_Figures())


def settings_of(context: ReportContext) -> Mapping[str, str]:
    settings, ensembles = context.config.settings, context.config.rolling.ensembles
    models = []
    for choice in settings.chosen_models:
        options = [f"{name} = {value}" for name, value in choice.options.items()]
        if choice.name in ensembles and "members" not in choice.options:
            options.append("of " + ", ".join(ensembles[choice.name].members))
        details = [choice.model] * (choice.model != choice.name) + options
        models.append(choice.name + (f" ({', '.join(details)})" if details else ""))
    return {
        "Data": f"To the close of {context.date}, and nothing later. Results begin on {settings.start}.",
        "Calendar": settings.calendar,
        "Models": ", ".join(models if list(context.listed) == context.config.listed else context.listed),
        "Leading model": context.model,
        "Levels": ", ".join(map(level_label, context.alphas)),
        "Horizons": f"{', '.join(map(str, context.horizons))}, in trading days",
        "Fits": f"{settings.refit.capitalize()}, on the last {settings.min_window:,} to {settings.window:,} returns",
        "Backtests": f"The last {settings.backtest_window:,} forecasts",
        "Intervals": f"{level(settings.confidence)} confidence",
    }

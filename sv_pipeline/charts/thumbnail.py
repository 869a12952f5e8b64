"""A small chart as an SVG picture, for places that run no JavaScript."""

from html import escape

import numpy as np
import pandas as pd

from sv_pipeline.charts.canvas import COLOURS, DASHES, GREY, GRID, INK

_WIDTH, _HEIGHT = 640, 270
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 628, 36, 216
_NAMED = 4


def thumbnail(frame: pd.DataFrame, title: str) -> str:
    """The first few columns of a frame by date, on a scale that includes zero."""
    frame = frame.iloc[:, :_NAMED]
    known = frame.to_numpy(float)[frame.notna().to_numpy()]
    ticks = _ticks(known.min(initial=0.0), known.max(initial=0.0))

    def height(values: np.ndarray) -> np.ndarray:
        return np.interp(values, ticks[[0, -1]], [_BOTTOM, _TOP])

    parts = [f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="white"/>', _label(12, 20, title, colour=INK)]
    for tick, y in zip(ticks, height(ticks), strict=True):
        parts += [_line([_LEFT, _RIGHT], [y, y], GRID), _label(_LEFT - 6, y + 4, f"{tick:g}", "end")]
    for x, day, anchor in zip((_LEFT, _RIGHT), [*frame.index[:1], *frame.index[-1:]], ("start", "end"), strict=False):
        parts.append(_label(x, _BOTTOM + 18, f"{day:%Y-%m-%d}", anchor))
    across = np.linspace(_LEFT, _RIGHT, len(frame))
    for place, (name, column) in enumerate(frame.items()):
        style, kept, x = (COLOURS[place], DASHES[place]), column.notna().to_numpy(), _LEFT + 148 * place
        parts.append(_line(across[kept].tolist(), height(column[kept].to_numpy(float)).tolist(), *style))
        parts += [_line([x, x + 24], [_HEIGHT - 14] * 2, *style), _label(x + 30, _HEIGHT - 10, str(name)[:17])]
    size = f'width="{_WIDTH}" height="{_HEIGHT}" viewBox="0 0 {_WIDTH} {_HEIGHT}"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif">{"".join(parts)}</svg>'


def _ticks(low: float, high: float) -> np.ndarray:
    """Round numbers that span the range in about five steps."""
    high = high if high > low else low + 1
    power = 10 ** np.floor(np.log10((high - low) / 5))
    step = next(times * power for times in (1, 2, 5, 10) if 5 * times * power >= high - low)
    return step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)


def _line(xs: list[float], ys: list[float], colour: str, dash: str = "solid") -> str:
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
    dashes = "none" if dash == "solid" else dash
    return f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.5" stroke-dasharray="{dashes}"/>'


def _label(x: float, y: float, words: str, anchor: str = "start", colour: str = GREY) -> str:
    printable = escape("".join(filter(str.isprintable, words)))
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" font-size="13" fill="{colour}">{printable}</text>'

"""Ties the holdings' stored fits together, and gives a holding that has none a stand-in."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.fitting.spec import Spec, specify
from sv_pipeline.fitting.windows import Windows, close_up
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector
from sv_pipeline.portfolios.book import Book
from sv_pipeline.portfolios.joint import LEAST_RETURNS, Joint
from sv_pipeline.portfolios.margins import Group, stored_groups
from sv_pipeline.portfolios.table import Choice
from sv_pipeline.steps.portfolios.holdings import Holdings
from sv_pipeline.steps.portfolios.notes import Note
from sv_pipeline.steps.rules import Rules
from sv_pipeline.steps.schedule import in_force

PAUSE = 14  # calendar days without a return, after which a refit no longer uses a holding's own fit

Memory = Mapping[int, bytes]  # a model's stored fits, by their row of the returns


class Refit(NamedTuple):
    book: Book | None  # None if no holding has a model
    modelled: Integers  # the holdings that are in the book
    notes: list[Note]


def refit(holdings: Holdings, place: int, choice: Choice, memory: Memory, rules: Rules) -> Refit:
    spec = rules.specs[choice.margins]
    stored, later = _stored_fits(holdings, place, memory, rules)
    returns, lacking = holdings.matrix[:, : place + 1].copy(), np.flatnonzero([not fit for fit in stored])
    window = returns[:, -rules.window :]
    counts = (~np.isnan(window)).sum(axis=1)
    returns[lacking, : -rules.window], later[lacking] = np.nan, 0
    grown = counts >= LEAST_RETURNS
    young = lacking[(counts[lacking] > 0) & ~grown[lacking] & grown.any()]
    if len(young):
        window[young] = np.where(np.isnan(window[young]), _typical(window[grown]), window[young])

    stand_in, spare = specify("historical" if spec.name == "historical" else "ewma"), [b""] * len(stored)
    for holding, fit in zip(lacking, _fit(stand_in, window[lacking], rules), strict=True):
        spare[holding] = fit
    modelled = np.flatnonzero([bool(own or other) for own, other in zip(stored, spare, strict=True)])
    own, others = (
        stored_groups(model, [fits[holding] for holding in modelled], len(rules.alphas))
        for model, fits in ((spec, stored), (stand_in, spare))
    )
    notes = [*_of_models(spec, own, others, modelled, counts), *_of_gaps(modelled, counts, window.shape[1])]
    if not len(modelled):
        return Refit(None, modelled, notes)
    made_up = np.isin(modelled, young)
    joint = Joint.of(choice.dependence, own + others, returns[modelled], later[modelled], rules.window, made_up)
    return Refit(Book.of(joint, holdings.weights[modelled]), modelled, notes)


def _stored_fits(holdings: Holdings, place: int, memory: Memory, rules: Rules) -> tuple[list[bytes], Integers]:
    """Each holding's fit in force, empty if it has none or that failed, and how many returns it has had since."""
    returns, day, everyone = holdings.returns, holdings.days[place], np.arange(len(holdings.weights))
    last = returns.first_rows(everyone, np.full(len(everyone), day + 1)) - 1
    earliest = max(day - PAUSE, rules.period_start(rules.start))
    recent = (last >= returns.starts[:-1]) & (returns.days[last] >= earliest) & (returns.age(last) >= rules.min_window)
    fits = last.copy()
    fits[recent] = in_force(returns, last[recent], rules)
    if absent := [returns.tickers[holding] for holding in everyone[recent] if fits[holding] not in memory]:
        raise LookupError(f"the fit of {absent[0]} that is in force is not stored")
    return [memory[fit] if has else b"" for fit, has in zip(fits, recent, strict=True)], last - fits


def _typical(returns: Matrix) -> Vector:
    """The holdings' mean return on each day, made as volatile as they are on average."""
    mean = np.nansum(returns, axis=0) / np.maximum((~np.isnan(returns)).sum(axis=0), 1)
    return mean * np.nanstd(returns, axis=1).mean() / (mean.std() or 1.0)


def _fit(spec: Spec, returns: Matrix, rules: Rules) -> list[bytes]:
    values, n = close_up(returns, ~np.isnan(returns))
    return fit_windows(spec, Windows(values, n, np.zeros_like(n)), rules.alphas).memory if len(n) else []


def _of_models(
    spec: Spec, own: list[Group], stand_ins: list[Group], modelled: Integers, counts: Integers
) -> Iterator[Note]:
    for group in own:
        if group.spec != spec:
            words = f"Its fit of {spec.name} fell back to {group.spec.name}."
            yield from (Note(holding, "fallback", words) for holding in modelled[group.assets])
    for group in stand_ins:
        for holding in modelled[group.assets]:
            has = f"It has {counts[holding]:,} return{'s' * int(counts[holding] > 1)}"
            if counts[holding] < LEAST_RETURNS:
                yield Note(holding, "proxy", f"{has}, so it is taken to have moved as the other holdings did.")
            else:
                yield Note(holding, "stand_in", f"{has} but no current fit, so {group.spec.name} stands in.")
    for holding in np.setdiff1d(np.arange(len(counts)), modelled):
        why = "no return" if not counts[holding] else "returns that are constant or too few"
        yield Note(holding, "cash", f"It has {why} in the window, so it counts as cash.")


def _of_gaps(modelled: Integers, counts: Integers, days: int) -> Iterator[Note]:
    for holding in modelled[(counts[modelled] >= LEAST_RETURNS) & (counts[modelled] < days)]:
        gaps = f"{days - counts[holding]:,} of the window's {days:,} days"
        yield Note(holding, "filled", f"It has no return on {gaps}, which are filled in from the other holdings.")

"""One table of a file, as a quote or a pair of quotes for each row."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.calendars import Calendar, calendar_of
from sv_pipeline.data.reader import rows as reasons
from sv_pipeline.data.reader.cells import as_text, encode_names
from sv_pipeline.data.reader.chains import dating
from sv_pipeline.data.reader.chains.dating import Moments
from sv_pipeline.data.reader.chains.labels import CALL, PUT, find_columns, side_in
from sv_pipeline.data.reader.chains.symbols import MORNING_ROOTS, Contracts, is_adjusted, underlying_of
from sv_pipeline.data.reader.cuts import Cut
from sv_pipeline.data.reader.grid import Grid
from sv_pipeline.data.reader.names import key_of
from sv_pipeline.data.reader.numbers import Hints, is_missing, read_numbers
from sv_pipeline.data.reader.refusals import AmbiguousFile, listed
from sv_pipeline.data.reader.spellings import NO_DAY, is_date
from sv_pipeline.errors import UserError
from sv_pipeline.numerics.kernel import Integers, Mask, Matrix, Vector
from sv_pipeline.read_options import ChainOptions
from sv_pipeline.risk.implied.chains import MINUTES_A_DAY

NEGATIVE = "a negative quote"
NO_STRIKE = "no positive strike"
NO_EXPIRY = "no expiry"
NO_RIGHT = "neither a call nor a put"
_NOON = 12 * 60
_END_OF_DAY = 23 * 60  # an expiry at 23:59 is a date, and no time of settlement


@dataclass
class QuoteRows:
    """The rows of a table that can be read. A long table's row has NaN for the other side."""

    tickers: list[str]  # sorted; "" stands for none
    codes: Integers
    quoted: Moments
    expiry: Moments
    is_morning: Mask
    numbers: list[Vector]  # strike, call_bid, call_ask, put_bid, put_ask, rate, forward, minutes to expiry
    calendar: Calendar
    facts: dict[str, str]
    rejected: list[tuple[int, str, str, str]] = field(default_factory=list)  # day, ticker, value and reason
    notes: list[str] = field(default_factory=list)
    cut: Cut | None = None


class TableReader:
    def __init__(self, path: Path, grid: Grid, options: ChainOptions) -> None:
        self.path, self.grid, self.options = path, grid, options
        self.columns = find_columns(grid.head, options.file)
        self.fields = self.columns.fields
        self.body = grid.body(self.columns.start, len(self.columns.labels), self.columns.wanted)
        self.cut = None
        if (line := self.body.open_line) and line.incomplete and self.body.height > 1:
            self.cut = Cut(line.text, held_back=True) if any(map(str.isdigit, line.text)) and line.column else None
            self.body = self.body.without_last_row()
        self.height = self.body.height
        self.facts, self.notes = grid.facts | self.columns.describe(), list(self.body.notes)
        self.contracts = self._contracts()
        is_american = self.contracts is not None or options.calendar == "24/5"
        self.calendar = calendar_of("XNYS" if is_american else options.calendar)

    def read(self) -> QuoteRows:
        values, unreadable = self._numbers()
        strikes = self._strikes(values)
        quotes, is_unknown = self._quotes(values)
        (tickers, codes), (roots, root_codes) = self._names()
        extras = [values.get(self.fields.get(name, -1), np.full(self.height, np.nan)) for name in ("rate", "forward")]
        if (np.abs(extras[0]) >= 1).any():
            raise UserError("its rates must be yearly fractions, such as 0.04. Divide them by 100, or drop the column.")
        extras[1] = np.where(extras[1] > 0, extras[1], np.nan)
        minutes = self._minutes(values)
        quoted, expiry = self._times(minutes)
        is_morning = np.array([root in MORNING_ROOTS for root in roots])[root_codes] | (expiry.minutes < _NOON)
        if "settlement" in self.fields:
            names, named = encode_names(self.body.columns[self.fields["settlement"]])
            is_morning = np.array([key_of(name) in ("am", "1", "true") for name in names])[named]

        is_quote = np.logical_or.reduce([~np.isnan(values[at]) for pair in self.columns.quotes.values() for at in pair])
        is_quote |= unreadable & (strikes > 0)  # other rows are titles, footers and repeated headers
        faults = {
            **self._broken(),
            NO_STRIKE: ~((strikes > 0) & (strikes < np.inf)),
            NO_EXPIRY: (expiry.days == NO_DAY) & np.isnan(minutes),
            reasons.NOT_A_DATE: (quoted.days == NO_DAY) & ("date" in self.fields),
            reasons.NO_TICKER: (codes == 0) & (tickers[0] == "" and len(tickers) > 1),
            NO_RIGHT: is_unknown,
            reasons.NOT_A_NUMBER: unreadable,
            NEGATIVE: (quotes < 0).any(axis=0),
        }
        kept, rejected = is_quote.copy(), []
        for reason, is_wrong in faults.items():
            wrong = np.flatnonzero(is_wrong & kept)
            if 2 * len(wrong) > np.count_nonzero(is_quote):
                raise UserError(f"most rows were refused as {reason!r}, such as {self._as_written(wrong[0])!r}.")
            rejected += [
                (quoted.days[row], tickers[codes[row]], self._as_written(row), reason) for row in wrong.tolist()
            ]
            kept[wrong] = False
        if (adjusted := [root for root in roots if is_adjusted(root)]) and len(adjusted) < len(
            list(filter(None, roots))
        ):
            self.notes.append(f"The adjusted contracts of {listed(adjusted)} were left out.")
            kept &= ~np.isin(roots, adjusted)[root_codes]

        rows = slice(None) if kept.all() else kept
        numbers = [column[rows] for column in (strikes, *quotes, *extras, minutes)]
        quoted, expiry = (Moments(one.days[rows], one.minutes[rows]) for one in (quoted, expiry))
        found = (tickers, codes[rows], quoted, expiry, is_morning[rows], numbers, self.calendar, self.facts)
        return QuoteRows(*found, rejected, self.notes, self.cut)

    def _broken(self) -> dict[str, Mask]:
        """The rows that the file's syntax makes doubtful, by reason."""
        broken = {reason: np.zeros(self.height, bool) for reason, _ in self.body.broken.values()}
        for row, (reason, _) in self.body.broken.items():
            broken[reason][row] = True
        return broken

    def _as_written(self, row: int) -> str:
        cells = (as_text(self.body.columns[column][row : row + 1])[0].as_py().strip() for column in self.columns.wanted)
        return self.body.broken[row][1] if row in self.body.broken else " ".join(filter(None, cells))

    def _contracts(self) -> Contracts | None:
        """The symbols. A wide table has the put's where it lacks the call's."""
        if not self.columns.symbols:
            return None
        first, last = (as_text(self.body.columns[self.columns.symbols[at]]) for at in (0, -1))
        is_blank = pc.less(pc.binary_length(first), 8)
        return Contracts.of(pc.if_else(is_blank, last, first) if pc.any(is_blank).as_py() else first)

    def _numbers(self) -> tuple[dict[int, Vector], Mask]:
        """The columns of numbers, read with one decimal mark, and the rows that have a quote which is no number."""
        prices = [column for pair in self.columns.quotes.values() for column in pair[::-1]]
        others = [self.fields[name] for name in ("strike", "rate", "forward", "minutes", "days") if name in self.fields]
        wanted = list(dict.fromkeys([*prices, *others]))
        start = self.columns.start
        values, unreadable = {}, np.zeros(self.height, bool)
        for kind in {self.body.columns[column].type for column in wanted}:
            alike = [column for column in wanted if self.body.columns[column].type == kind]
            neighbours = (cell for row in self.grid.head[start:] for cell in row[:40] if not is_date(cell))
            hints = Hints(self.options.decimal, neighbours, self.grid.is_bare_csv(start))
            numbers = read_numbers(pa.concat_arrays([self.body.columns[column] for column in alike]), hints)
            is_wrong = (numbers.unreadable | np.isinf(numbers.values)).reshape(len(alike), -1)
            for column, own, wrong in zip(alike, numbers.values.reshape(len(alike), -1), is_wrong, strict=True):
                values[column] = np.where(wrong, np.nan, own)
                unreadable |= wrong & (column in prices)
                if column == self.fields.get("rate") and "%" in as_text(self.body.columns[column][:1])[0].as_py():
                    values[column] /= 100
        return values, unreadable

    def _strikes(self, values: dict[int, Vector]) -> Vector:
        """OptionMetrics gives them in thousandths, as a symbol does."""
        if "strike" not in self.fields:
            if self.contracts is None:
                raise UserError("it has no column of strikes, nor of option symbols. Label one 'strike'.")
            return self.contracts.strikes()
        strikes = values[self.fields["strike"]]
        if self.contracts:
            in_thousandths = bool(np.isclose(strikes[:5], 1000 * self.contracts.strikes(5)).any())
        else:
            in_thousandths = {"cpflag", "strikeprice", "bestoffer"} <= set(map(key_of, self.columns.labels))
        return strikes / 1000 if in_thousandths else strikes

    def _quotes(self, values: dict[int, Vector]) -> tuple[Matrix, Mask]:
        """The bids and asks of the calls and the puts, and the rows of which it is not known which they are."""
        quotes, pairs = np.full((4, self.height), np.nan), self.columns.quotes
        if None not in pairs:
            for place, side in ((0, CALL), (2, PUT)):
                quotes[place : place + 2] = [values[column] for column in pairs[side]] if side in pairs else np.nan
            return quotes, np.zeros(self.height, bool)
        if "right" in self.fields:
            names, codes = encode_names(self.body.columns[self.fields["right"]])
            is_call, is_put = (np.array([side_in(name) == side for name in names])[codes] for side in (CALL, PUT))
        elif self.contracts:
            is_call = self.contracts.each("is_call")
            is_put = ~is_call & (self.contracts.each("expiry") != NO_DAY)
        elif named := self._named_side():
            is_call, is_put = np.full(self.height, named == CALL), np.full(self.height, named == PUT)
        else:
            raise UserError("nothing says which rows are calls and which are puts. Add a column 'type'.")
        given = np.array([values[column] for column in pairs[None]])
        return np.vstack([np.where(is_call, given, np.nan), np.where(is_put, given, np.nan)]), ~(is_call | is_put)

    def _named_side(self) -> str | None:
        """The side that the sheet or the file is named for. A lone letter there may be a ticker."""
        names = (self.grid.facts.get("sheet", ""), self.path.name, self.path.parent.name)
        return next((side for name in names if (side := side_in(name)) and side in name.lower()), None)

    def _names(self) -> tuple[tuple[list[str], Integers], tuple[list[str], Integers]]:
        """The underlyings and the roots, each as the distinct names and every row's place among them."""
        roots: tuple[list[str], Integers] = [""], np.zeros(self.height, np.int64)
        if self.contracts:
            names, places = encode_names(pa.array([contract.root for contract in self.contracts.series]))
            roots = names, places[self.contracts.codes]
        elif "root" in self.fields:
            roots = encode_names(self.body.columns[self.fields["root"]])
        given, codes = roots
        if "underlying" in self.fields:
            given, codes = encode_names(self.body.columns[self.fields["underlying"]])
            if roots[0] == [""] and any(underlying_of(name) != name for name in given):
                roots = given, codes
        tickers, places = encode_names(pa.array(["" if is_missing(name) else underlying_of(name) for name in given]))
        return (tickers, places[codes]), roots

    def _minutes(self, values: dict[int, Vector]) -> Vector:
        """The minutes to expiry, where the table gives them, or gives days in place of the expiry."""
        if "minutes" in self.fields:
            return values[self.fields["minutes"]]
        if "days" in self.fields and "expiry" not in self.fields and not self.contracts:
            return values[self.fields["days"]] * MINUTES_A_DAY
        return np.full(self.height, np.nan)

    def _times(self, minutes: Vector) -> tuple[Moments, Moments]:
        """The session in which each row was quoted, and its expiry."""
        options, zone = self.options.file, self.options.date_zone or self.calendar.timezone
        titles = dating.read_titles(self.grid.head[: self.columns.start - 1], options, self.calendar)
        names = [name for name in ("date", "expiry") if name in self.fields]
        try:
            cells = [self.body.columns[self.fields[name]] for name in names]
            read = dict(zip(names, dating.read_moments(cells, options, zone), strict=True))
        except AmbiguousFile:
            if not self.contracts or "date" in names:
                raise
            read = {}
        expiry = read.get("expiry") or self._constant(NO_DAY)
        if self.contracts:
            expiry = expiry._replace(days=np.where(expiry.days == NO_DAY, self.contracts.each("expiry"), expiry.days))
        elif "expiry" not in read and np.isnan(minutes).all():
            expiry = self._constant(self._only_expiry(titles))
        settles_at = np.where(expiry.minutes < _END_OF_DAY, expiry.minutes, np.nan)
        expiry = Moments(dating.without_saturdays(expiry.days), settles_at)

        if "date" in read:
            return dating.sessions_of(read["date"], self.calendar), expiry
        if self.options.day("date") is not None:
            saved, self.facts["date"] = (self.options.day("date"), np.nan), "the option"
        elif titles.saved:
            saved, self.facts["date"] = titles.saved, "the title"
            self._refuse_second_title()
        else:
            day, self.facts["date"] = dating.day_without_a_date(
                self.path, expiry.days, self._last_trades(zone), options, self.calendar
            )
            saved = (day, np.nan)
            if day == NO_DAY and np.isnan(minutes).all():
                raise UserError(
                    "nothing says on which day it was quoted. Put that in its name, as in SPX_2024-03-28.csv."
                )
        return self._constant(*saved), expiry

    def _constant(self, day: int | None, minute: float = np.nan) -> Moments:
        return Moments(np.full(self.height, day), np.full(self.height, minute))

    def _only_expiry(self, titles: dating.Titles) -> int:
        """The expiry of a table that has just one: from the option, a title, the sheet's name or the file's."""
        sheet = dating.days_in_path(Path(self.grid.facts.get("sheet", "")), self.options.file)
        if day := self.options.day("expiry") or titles.expiry or max(sheet, default=None):
            return day
        named = set(dating.days_in_path(self.path, self.options.file))
        is_dated = "date" in self.fields or titles.saved or self.options.date
        if len(named) == 2 or (len(named) == 1 and is_dated):
            return max(named)
        raise UserError("it has no column of expiries, nor of option symbols. Add one, labelled 'expiry'.")

    def _last_trades(self, zone: str) -> Integers | None:
        if "last_trade" in self.fields:
            with suppress(UserError):
                return dating.read_days(self.body.columns[self.fields["last_trade"]], self.options.file, zone)
        return None

    def _refuse_second_title(self) -> None:
        bid = next(iter(self.columns.quotes.values()))[0]
        if pc.any(pc.equal(as_text(self.body.columns[bid]), self.columns.labels[bid])).as_py():
            raise UserError("its header is repeated, so it seems to be several downloads joined. Keep each in a file.")

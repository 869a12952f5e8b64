"""One series in random combinations of dialects, and files with mangled bytes."""

import csv
import gzip
import io
import random
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from sv_pipeline import UserError
from sv_pipeline.data.reader import read_file
from sv_pipeline.read_options import ReadOptions
from sv_pipeline_tests.data.reader.made_up import CLOSES, DAYS, lines

LABELS = [
    ("Date", "Open", "Close", "Adj Close", "Ticker"),
    ("timestamp", "open", "close", "adjusted_close", "symbol"),
    ("Datum", "Eröffnung", "Schlusskurs", "Bereinigter Schlusskurs", "WKN"),
    ("Date", "Ouverture", "Clôture", "Clôture ajustée", "Symbole"),
    ("Fecha", "Apertura", "Último", "Cierre ajustado", "Símbolo"),
    ("Data", "Apertura", "Chiusura", "Chiusura aggiustata", "Titolo"),
    ("<DATE>", "<OPEN>", "<CLOSE>", "<ADJCLOSE>", "<TICKER>"),
]
DATE_FORMS = """%Y-%m-%d|%Y/%m/%d|%Y%m%d|%d/%m/%Y|%m/%d/%Y|%d.%m.%Y|%m-%d-%Y|%d.%m.%y|%m/%d/%y|%y-%m-%d|%d-%b-%Y
%d-%b-%y|%b %d, %Y|%d %B %Y|%a, %d %b %Y""".replace("\n", "|").split("|")
CLOCKS = ["", "", "", " 00:00:00", " 16:00", " 4:00:00 PM", " 00:00:00+09:00", " 23:30:00-05:00", " 00:00:00Z"]
MARKS = [(".", ""), (".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " "), (",", "\u00a0")]
ABOVE = [[["Price history"], []], [["Exported", "2022-05-17"], ["Rows", "60"], []], [["High", "12.5", "Low", "3.5"]]]
BELOW = [[[], ["Source: a vendor; all rights reserved, 2022"]], [["Total", "", "1234"]], [[], []]]


def dialect(seed):
    """A file's bytes, the prices in it, and the settings that describe it."""
    pick = random.Random(seed)
    count = pick.choice([4, 9, 25, 60])
    days = pd.bdate_range(pd.Timestamp("1995-01-02") + pd.Timedelta(days=pick.randrange(10_000)), periods=count)
    places = pick.choice([0, 2, 2, 3, 4])
    level = pick.choice([25, 990, 140_000] if places == 0 else [0.9, 25, 990, 140_000])
    closes = np.round(level * np.exp(np.random.default_rng(seed).normal(0, 0.01, count).cumsum()), places)
    form, (decimal, thousands) = pick.choice(DATE_FORMS) + pick.choice(CLOCKS), pick.choice(MARKS)
    dress = pick.choice(["{}", "{}", "{}", "${}", "{} €", "EUR {}", " {} "])
    missing = pick.choice(["", "null", "N/A", "-", "#N/A"])

    def number(value):
        return dress.format(f"{value:,.{places}f}".translate({ord(","): thousands, ord("."): decimal}))

    date, opening, close, adjusted, ticker = map(pick.choice([str, str.upper, str.lower]), pick.choice(LABELS))
    gap = pick.choice([None, pick.randrange(count)])
    cells = [missing if index == gap else number(value) for index, value in enumerate(closes)]
    columns = {date: list(days.strftime(form))}
    shape = pick.choice(["one", "adjusted", "long", "wide"])
    columns |= {"ACME" if shape == "wide" else adjusted if shape == "adjusted" else close: cells}
    if shape == "adjusted":
        columns[close] = [number(3 * value) for value in closes]
    if shape == "long":
        columns[ticker] = ["ACME"] * count
    if shape == "wide" or pick.random() < 0.5:
        columns["OTHER" if shape == "wide" else opening] = [number(2 * value) for value in closes]
    header = pick.sample(list(columns), len(columns)) if pick.random() < 0.3 else list(columns)
    rows = [list(row) for row in zip(*(columns[label] for label in header), strict=True)][:: pick.choice([1, -1])]
    if pick.random() < 0.2:
        pick.choice(rows).append("revised")
    if pick.random() < 0.2:
        rows = [[*row, ""] for row in rows]
    if pick.random() < 0.3:
        rows.insert(pick.randrange(count), pick.choice([[], [""] * len(header)]))

    text = io.StringIO()
    quoting, ending = pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), pick.choice(["\n", "\r\n", "\r"])
    # Between commas, a bare 140.250 has a decimal point by convention.
    separator = pick.choice(";\t|" if (thousands, places) == (".", 0) else ",,;\t|")
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending)
    writer.writerows([*pick.choice([[], [], *ABOVE]), header, *rows, *pick.choice([[], [], *BELOW])])
    data = text.getvalue().encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    expected = [(day, value) for index, (day, value) in enumerate(zip(days, closes, strict=True)) if index != gap]
    settings = {"decimal": decimal, "dayfirst": form.startswith("%d"), "date_format": form.replace("+09:00", "%z")}
    return data, expected, settings


def outcome(path, expected, settings):
    """How many settings it took to get the clean series. Any other numbers, or a refusal that names none, fail."""
    given = {}
    while True:
        try:
            reading = read_file(path, ReadOptions(**given))
            break
        except UserError as refusal:
            needed = next(
                (name for name in settings if f"Set {name} under" in str(refusal) and name not in given), None
            )
            if needed is None or "settles it" not in str(refusal):
                raise
            given[needed] = settings[needed]
    prices = reading.prices[reading.prices["ticker"] == "ACME"]
    assert list(zip(prices["date"], prices["close"], strict=True)) == expected
    assert set(reading.prices["ticker"]) <= {"ACME", "OTHER"}
    assert reading.rejected.empty
    return len(given)


def test_any_dialect_gives_the_clean_series_or_names_the_setting_that_does(write):
    needed = Counter()
    for seed in range(800):
        data, expected, settings = dialect(seed)
        needed[outcome(write(data, f"{seed}/ACME.csv"), expected, settings)] += 1
    assert needed[0] > 0.8 * needed.total()


def mangled(data, pick):
    data = bytearray(data)
    for _ in range(pick.choice([1, 1, 3, 20])):
        place = pick.randrange(len(data) + 1)
        noise = [b"", pick.randbytes(1), pick.randbytes(8), b'"', b"\n", b",", b";", b"-", data[place // 2 :][:40]]
        data[place : place + pick.choice([0, 1, 1, 8, 10**6 * (pick.random() < 0.2)])] = pick.choice(noise)
    return bytes(data)


def originals(kind):
    if kind == "text":
        return [dialect(seed)[0] for seed in range(150)]
    if kind == "gzip":
        return [gzip.compress(("Date,Close\n" + lines("{d:%Y-%m-%d},{c}")).encode(), mtime=0)]
    frame, stream = pd.DataFrame({"date": DAYS, "ticker": "ACME", "close": CLOSES}), io.BytesIO()
    getattr(frame, f"to_{kind}")(stream)
    return [stream.getvalue()]


@pytest.mark.parametrize(("kind", "trials"), [("text", 600), ("parquet", 200), ("excel", 100), ("gzip", 100)])
def test_mangled_bytes_give_sound_prices_or_a_message(write, kind, trials):
    pick, files = random.Random(0), originals(kind)
    refused = 0
    for _ in range(trials):
        try:
            prices = read_file(write(mangled(pick.choice(files), pick))).prices
        except UserError:
            refused += 1
        else:
            assert prices["close"].between(0, np.inf, inclusive="neither").all()
            assert not prices.duplicated(["ticker", "date"]).any()
    assert refused > 0

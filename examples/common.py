"""What the five scripts share: their command line, their returns, and their output.

A script lists its parts. Each part yields pairs of a title and a table or a figure.
"""

import argparse
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.express as px

import sv_pipeline as sv

AN_INDEX = {"mu": -0.2, "phi": 0.97, "sigma": 0.25, "rho": -0.7, "nu": 9}  # for returns in percent
FEWEST = 500  # returns; a shorter series is left out


def command_line(description):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--prices", metavar="FILE", help="any file that sv.read_prices reads (default: simulate)")
    parser.add_argument("--ticker", help="the series to use, if the file has several")
    parser.add_argument("--first", type=pd.Timestamp, metavar="DATE", help="the first day to use")
    parser.add_argument("--last", type=pd.Timestamp, metavar="DATE", help="the last day to use")
    parser.add_argument("--days", type=int, default=3250, help="the length of a simulated series (default: 3250)")
    parser.add_argument("--sizes", type=int, nargs="+", help="the sample sizes of a study (default: the paper's)")
    parser.add_argument("--replications", type=int, help="of a study (default: the paper's)")
    return parser


def run(parser, parts):
    """Print the tables of the parts that the user chose, and save their figures in one page."""
    by_name = {part.__name__: part for part in parts}
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(by_name)} (default: all)")
    parser.add_argument("--html", type=Path, default=Path(parser.prog).with_suffix(".html"), help="for the figures")
    options, figures = parser.parse_args(), []
    if unknown := [name for name in options.parts if name not in by_name]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(by_name)}")
    if options.html.is_dir() or not options.html.parent.is_dir():
        parser.error("--html must name a file in a folder that exists")
    try:
        for name in options.parts or by_name:
            for title, result in by_name[name](options):
                if isinstance(result, pd.DataFrame):
                    print(f"\n{title}\n\n{result.to_string(float_format='{:.4f}'.format)}", flush=True)
                else:
                    figure = result.update_layout(title=escape(title, quote=False), template="plotly_white")
                    figures.append(figure.to_html(full_html=False, include_plotlyjs=not figures, default_height=560))
    except sv.UserError as error:
        parser.exit(1, f"{error}\n")
    if figures:
        options.html.write_text(f'<!doctype html><meta charset="utf-8">{"".join(figures)}', encoding="utf-8")
        print(f"\nThe figures are in {options.html}.")


def many_returns(options, count=1, truth=AN_INDEX):
    """Percent log returns, a column for each series: those of the user's file, or `count` simulated ones."""
    returns = simulated(truth, options.days, count) if options.prices is None else read(options.prices, options.ticker)
    returns = returns.loc[options.first : options.last].dropna(thresh=FEWEST, axis="columns").dropna(how="all")
    if returns.empty:
        raise sv.UserError(f"The examples need at least {FEWEST} returns. Give a longer series, or a wider range.")
    return returns


def one_series(options, truth=AN_INDEX):
    """The series that --ticker names, or else the first."""
    return many_returns(options, 1, truth).iloc[:, 0].dropna()


def simulated(truth, days, count):
    shape = {"order": 1 + ("phi_2" in truth), "dist": "t" if "nu" in truth else "normal", "leverage": "rho" in truth}
    paths = sv.simulate("sv_mcmc", truth, days, paths=count, **shape)  # the estimator that takes all three options
    return pd.DataFrame(paths.T, pd.bdate_range(end="2021-12-31", periods=days)).add_prefix("simulated ")


def read(path, ticker):
    closes = sv.read_prices(path).set_index(["date", "ticker"])["close"].astype(float)
    returns = 100 * np.log(closes).groupby("ticker").diff().unstack()
    if ticker is not None and ticker not in returns:
        raise sv.UserError(f"{path} has no ticker {ticker}.")
    return returns if ticker is None else returns[[ticker]]


def study(options, *design, **more):
    return sv.study(*design, sizes=options.sizes, replications=options.replications, **more)


def by_parameter(table, *columns):
    """Some columns of a study's table, with the parameters side by side."""
    return table.pivot_table(list(columns), ["size", "model"], "parameter", sort=False)


def lines(series, unit):
    """A figure with a line for each entry of a dict or column of a frame."""
    return px.line(pd.DataFrame(series), labels={"value": unit, "variable": "", "index": ""}, render_mode="svg")

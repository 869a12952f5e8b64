"""Write docs/api.md from the docstrings: `python -m sv_pipeline_tests.api_reference`."""

import inspect
import pkgutil
import re
import textwrap
from functools import cached_property
from pathlib import Path

import sv_pipeline as sv

PAGE = Path(__file__).parents[1] / "docs/api.md"

# The classes that public functions return. Users get their instances, and never import them.
RESULTS = (
    "fitting.model_fit:ModelFit",
    "fitting.ensemble_fit:EnsembleFit",
    "models.base:Paths",
    "models.pooled.vintages:Vintages",
    "portfolios.fit:BookRisk",
    "risk.comparison:Comparison",
    "risk.comparison:Difference",
    "risk.diagnostics:Diagnostics",
    "risk.evaluation:Backtest",
    "risk.evaluation:Backtests",
    "risk.option_prices:OptionPrice",
    "studies.orders:OrderChoice",
    "studies.results:Study",
    "pre_trade:WhatIf",
    "pre_trade:BookFigures",
)
IMPORT_PATHS = (
    "orchestration:build_definitions",
    "models.garch.recursion:Recursion",
    "risk.validation.exact:perfect_shares",
)
# Of a class that users extend, only the methods that they write are public.
WRITTEN_BY_USERS = {"Recursion": ("begin", "variance", "update", "moments", "extra")}

# Each name is listed under the first title that has a prefix of its module.
CHAPTERS = {
    "Fitting": ("fitting", "models.base", "models.pooled"),
    "Portfolios": ("portfolios", "pre_trade"),
    "Options and continuous time": ("risk.black_scholes", "risk.model_free", "models.continuous"),
    "Backtests and diagnostics": ("risk",),
    "Monte Carlo studies": ("studies",),
    "Files": ("data",),
    "The pipeline, new models and errors": ("",),
}

INTRODUCTION = """\
# API reference

This is what `help()` shows for each public name. [Python](python.md) is the shorter introduction.

The examples assume `import sv_pipeline as sv`, with NumPy as `np` and pandas as `pd`. A method's example continues
that of its class. A class without `sv.` is a result, which you need not import.

Three more paths are stable: `sv_pipeline.definitions`, which `workspace.yaml` loads; `sv_pipeline.models.table.MODELS`,
in which [a new model](contributing.md#a-new-model) is listed; and the event log's class, as `dagster.yaml` names it.

<!-- Written by `python -m sv_pipeline_tests.api_reference`. Edit the docstrings, not this page. -->"""


def public():
    """Every public function and class, by the name that the manual uses."""
    found = {f"sv.{name}": getattr(sv, name) for name in sorted(sv.__all__, key=str.swapcase)}
    found |= {path.partition(":")[2]: pkgutil.resolve_name(f"sv_pipeline.{path}") for path in RESULTS}
    paths = [f"sv_pipeline.{path}" for path in IMPORT_PATHS]
    return found | {path.replace(":", "."): pkgutil.resolve_name(path) for path in paths}


def methods(kind):
    return {name: member for name, member in _own_members(kind).items() if inspect.isfunction(member)}


def properties(kind):
    return {name: each for name, each in _own_members(kind).items() if isinstance(each, property | cached_property)}


def _own_members(kind):
    """The public members of a class, but for those that a public base class documents."""
    if not inspect.isclass(kind):
        return {}
    if kind.__name__ in WRITTEN_BY_USERS:
        return {name: vars(kind)[name] for name in WRITTEN_BY_USERS[kind.__name__]}
    bases = [base for base in kind.__mro__[1:] if base in public().values()]
    inherited = {name for base in bases for name in dir(base)}
    ours = [base for base in kind.__mro__[::-1] if base.__module__.startswith("sv_pipeline.")]
    members = {name: member for base in ours for name, member in vars(base).items()}
    return {name: member for name, member in members.items() if name[0] != "_" and name not in inherited}


def sections(documented):
    """A NumPy-style docstring by section. The text before the first one has the title ""."""
    parts = ["", *re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(documented.__doc__ or ""), flags=re.MULTILINE)]
    return {title: text.strip() for title, text in zip(parts[::2], parts[1::2], strict=True)}


def entries(section):
    """The (names, type, description) of each entry of a section such as Parameters."""
    for entry in filter(None, re.split(r"\n(?=\S)", section)):
        head, _, description = entry.partition("\n")
        names, _, kind = head.partition(" : ")
        yield names.split(", "), kind, textwrap.dedent(description).strip()


def _signature(function):
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for name, each in signature.parameters.items() if name != "self"]
    return str(inspect.Signature(bare))


def _item(label, description):
    return f"- {label}" + (": " + textwrap.indent(description, "  ").lstrip() if description else "")


def _section(title, text):
    if title == "Examples":
        return "```pycon\n" + text.replace("  # doctest: +SKIP", "") + "\n```"
    if title in ("Parameters", "Attributes", "Methods", "Returns", "Raises"):
        labelled = (
            (", ".join(f"`{name}`" for name in names) + (f" ({kind})" if kind else ""), description)
            for names, kind, description in entries(text)
        )
        text = "\n".join(_item(*entry) for entry in labelled)
    return f"**{title}**\n\n{text}" if title else text


def _prefix(documented, separator):
    """The word before a class's name, without which `sv.fit` and `sv.Fit` would share an anchor."""
    return f"class{separator}" if inspect.isclass(documented) else ""


def _link(name, documented):
    return f"[`{name.rpartition('.')[2]}`](#{_prefix(documented, '-')}{name.lower().replace('.', '')})"


def _blocks(name, documented, level):
    parts = sections(documented)
    yield f"{'#' * level} {_prefix(documented, ' ')}`{name}`"
    if inspect.isfunction(documented) or "Parameters" in parts:
        call = textwrap.fill(name.rpartition(".")[2] + _signature(documented), 110, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    yield from (_section(title, text) for title, text in parts.items())
    if found := properties(documented):
        yield "**Properties**"
        yield "\n".join(_item(f"`{own}`", sections(member)[""]) for own, member in found.items())
    for own, method in methods(documented).items():
        yield from _blocks(f"{documented.__name__}.{own}", method, level + 1)


def reference():
    chapters = {title: {} for title in CHAPTERS}
    for name, documented in public().items():
        module = documented.__module__.removeprefix("sv_pipeline.")
        chapters[next(title for title in CHAPTERS if module.startswith(CHAPTERS[title]))][name] = documented
    contents, blocks = ["| chapter | names |", "|---|---|"], []
    for title, names in chapters.items():
        contents.append(f"| {title} | {', '.join(_link(*each) for each in names.items())} |")
        blocks += [f"## {title}", *(block for each in names.items() for block in _blocks(*each, level=3))]
    return "\n\n".join([INTRODUCTION, "\n".join(contents), *blocks]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")

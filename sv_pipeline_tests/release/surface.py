"""Every name that a user's program can depend on, a line each. Running this file records them in surface.txt."""

import dataclasses
import inspect
import pkgutil
import tempfile
from pathlib import Path

import typer

import sv_pipeline as sv
from sv_pipeline.cli import build_app
from sv_pipeline.fitting.spec import OPTIONS
from sv_pipeline.home import Home
from sv_pipeline.models.table import MODELS, build, option_names
from sv_pipeline.orchestration.graph import definitions
from sv_pipeline.portfolios import table as portfolio_table
from sv_pipeline.settings import sections
from sv_pipeline.updates.scene import Scene
from sv_pipeline.warehouse.catalogue import TABLES
from sv_pipeline.warehouse.sql_files import sql_files

RECORD = Path(__file__).with_name("surface.txt")
RESULTS = [  # the classes that public functions return
    "fitting.model_fit:ModelFit",
    "fitting.ensemble_fit:EnsembleFit",
    "risk.evaluation:Backtest",
    "risk.evaluation:Backtests",
    "risk.comparison:Comparison",
    "risk.comparison:Difference",
    "risk.diagnostics:Diagnostics",
    "models.continuous:Paths",
    "portfolios.fit:BookRisk",
    "studies.orders:OrderChoice",
    "studies.results:Study",
]


def arguments(function):
    signature, empty = inspect.signature(function), inspect.Signature.empty
    bare = [p.replace(annotation=empty) for p in signature.parameters.values() if p.name != "self"]
    return str(signature.replace(parameters=bare, return_annotation=empty))


def members(kind):
    names = set()
    for base in kind.__mro__:
        if base.__module__.startswith("sv_pipeline"):
            names |= {*vars(base), *inspect.get_annotations(base)}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(kind, name, None)
        yield f"{kind.__name__}.{name}{arguments(member) if inspect.isfunction(member) else ''}"


def python():
    for name in sv.__all__:
        found = getattr(sv, name)
        yield f"sv.{name}{'' if inspect.isclass(found) else arguments(found)}"
        if inspect.isclass(found):
            yield from members(found)
    shared = {line.removeprefix("Fit") for line in members(sv.Fit)}
    for path in RESULTS:
        kind = pkgutil.resolve_name(f"sv_pipeline.{path}")
        inherited = shared if issubclass(kind, sv.Fit) else ()
        yield from (line for line in members(kind) if line.removeprefix(kind.__name__) not in inherited)


def models():
    yield f"every model: {' '.join(OPTIONS)}"
    for name in MODELS:
        yield f"model {name}: {' '.join(option_names(name))} -> {' '.join(build(name).names)}"
    ensemble = pkgutil.resolve_name("sv_pipeline.models.ensemble:Ensemble")
    yield f"model ensemble: {' '.join(field.name for field in dataclasses.fields(ensemble))}"
    yield f"portfolio models {' '.join(portfolio_table.MODELS)}: {' '.join(portfolio_table.OPTIONS)}"


def commands():
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield f"command {name}: {' '.join(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))}"


def settings():
    for name in ("Settings", "Prices", "Implied", "Portfolio", "Alerts", "Cluster"):
        yield f"settings {name.lower()}: {' '.join(getattr(sections, name).model_fields)}"


def assets():
    with tempfile.TemporaryDirectory() as folder:
        home = Home.at(folder)
        home.create_sample_if_empty()
        found = definitions(Scene.of(home))
    yield from sorted(f"asset {key.to_user_string()}" for asset in found.assets for key in asset.keys)
    yield from (f"automation {each.name}" for each in (*found.jobs, *found.schedules, *found.sensors))


def tables():
    yield from (f"table {name}: {' '.join(table.names)}" for name, table in TABLES.items() if not table.is_private)
    yield from sorted(f"view {name}: {' '.join(file.columns)}" for name, file in sql_files().items() if file.is_view)


def surface():
    return [line for part in (python, models, commands, settings, assets, tables) for line in part()]


if __name__ == "__main__":
    RECORD.write_text("\n".join(surface()) + "\n", encoding="utf-8")

"""The facts of the pipeline: its commands, settings, Dagster definitions, tables and views."""

import tempfile
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer

from sv_pipeline.cli import build_app
from sv_pipeline.home import Home
from sv_pipeline.registry import SOURCES
from sv_pipeline.settings import Settings
from sv_pipeline_tests.release.stored import columns_of, definitions_of

# Settings with which every asset exists. A new asset that needs a setting of its own adds it here.
EVERY_ASSET = """
start = 2018-12-03
end = 2018-12-31
spectral = ["wang:0.5"]

[prices]
source = "sample"

[[implied]]
source = "sample"
underlying = "^GSPC"

[[implied]]
kind = "chain"
source = "files"
path = "chains"
underlying = "^IXIC"

[portfolios.fund]
weights = { "^GSPC" = 0.6, "^IXIC" = 0.4 }

[portfolios.book]
positions = "positions"
pnl = "pnl.csv"
benchmark = "^GSPC"
limits = { relative = 2.0 }

[fx]
source = "files"
path = "rates.csv"

[instruments]
path = "instruments.csv"
"""
_BOUNDS = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}


def commands():
    program = typer.main.get_command(build_app())
    for name, command in {"sv-pipeline": program, **program.commands}.items():
        yield f"command {name}"
        positional = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
        for parameter in command.params:
            flags = [f"argument{positional.index(parameter) + 1}"] if parameter in positional else parameter.opts
            yield from (f"command {name} {flag}" for flag in parameter.secondary_opts)
            for flag in flags:
                yield from _flag(f"command {name} {flag}", parameter)


def _flag(subject, parameter):
    yield subject
    yield f"{subject}: {'takes no value' if getattr(parameter, 'is_flag', False) else 'takes a value'}"
    yield f"{subject}: {'required' if parameter.required else f'default {parameter.default!r}'}"
    if parameter.multiple or parameter.nargs == -1:
        yield f"{subject}: may be repeated"
    if get_origin(kind := parameter.type_descriptor.annotation) is Literal:
        yield from (f"{subject}: allows {choice!r}" for choice in get_args(kind))
    for side, sign in (("min", ">="), ("max", "<=")):
        if (bound := getattr(parameter, side, None)) is not None:
            yield f"{subject}: {sign} {bound}"


def settings():
    schema = Settings.model_json_schema()
    yield from _setting("setting", schema, schema["$defs"])
    for section in ("prices", "implied"):  # a source is checked against the registry, which the schema does not show
        yield from (f"setting {section} source: allows {name!r}" for name in SOURCES)
    least = {"start": "2018-01-02", "prices": {"source": "sample"}}
    vix = {"implied": [{"source": "sample", "underlying": "^GSPC"}]}
    for case, keys in (("without", least), ("with", least | vix)):
        chosen = Settings.model_validate(keys).chosen_models
        yield f"setting models: default {case} a VIX {[choice.name for choice in chosen]}"


def _setting(subject, schema, definitions):
    """The facts in a key's JSON schema, and in those of its sections, alternatives and entries."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]] | schema
    yield subject
    if "default" in schema:
        yield f"{subject}: default {schema['default']!r}"
    if subject.endswith(" models"):  # its entries are described by the models' own facts
        return
    if "enum" in schema or "const" in schema:
        yield from (f"{subject}: allows {value!r}" for value in schema.get("enum") or [schema["const"]])
    elif schema.get("type", "null") != "null":
        yield f"{subject}: allows any {schema.get('format', schema['type'])}"
    yield from (f"{subject}: {sign} {schema[key]}" for key, sign in _BOUNDS.items() if key in schema)
    if most := schema.get("maxItems", schema.get("maxLength")):
        yield f"{subject}: at most {most} long"
    yield from (f"{subject} {key}: required" for key in schema.get("required", ()))
    for key, inner in schema.get("properties", {}).items():
        yield from _setting(f"{subject} {key}", inner, definitions)
    for inner in (*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from _setting(subject, inner, definitions)


def dagster():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pipeline.toml").write_text(EVERY_ASSET, encoding="utf-8")
        definitions = definitions_of(folder)
        graph = definitions.resolve_asset_graph()
    for asset in graph.asset_nodes:
        name = asset.key.to_user_string()
        yield f"asset {name}: in group {asset.group_name}"
        yield f"asset {name}: {'partitioned' if asset.is_partitioned else 'not partitioned'}"
    yield from (f"asset {key.asset_key.to_user_string()}: check {key.name}" for key in graph.asset_check_keys)
    yield from (f"job {job.name}" for job in definitions.jobs)
    yield from (f"schedule {schedule.name}" for schedule in definitions.schedules)
    yield from (f"sensor {sensor.name}" for sensor in definitions.sensors)


def tables():
    """A view is listed as a table, since a query cannot tell them apart."""
    with tempfile.TemporaryDirectory() as folder:
        with Home.at(folder).warehouse.write():
            pass
        for table, columns in columns_of(folder).items():
            yield from (f"table {table} {column}: {kind}" for column, kind in columns.items())


PARTS = (commands, settings, dagster, tables)

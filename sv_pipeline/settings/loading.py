"""Reading pipeline.toml, and saying in one message what is wrong with it."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from sv_pipeline.errors import UserError, unknown
from sv_pipeline.settings.fields import ModelChoice
from sv_pipeline.settings.portfolios import Portfolio
from sv_pipeline.settings.sections import Settings


def load_settings(path: Path) -> Settings:
    try:
        text = path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise UserError(f"{path} is not UTF-8 text. Save it in that encoding.") from None
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}.") from None
    settings = parse_settings(text, str(path))
    models = settings.models and tuple(_located(choice, path.parent) for choice in settings.models)
    return settings.model_copy(update={"models": models}) if models != settings.models else settings


def _located(choice: ModelChoice, folder: Path) -> ModelChoice:
    """A model's file of `vintages` is relative to the home, as every path in the settings is."""
    if not isinstance(file := choice.options.get("vintages"), str):
        return choice
    return choice.model_copy(update={"options": choice.options | {"vintages": str(folder / Path(file).expanduser())}})


def parse_settings(text: str, where: str = "pipeline.toml") -> Settings:
    try:
        return Settings.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{where} is not valid TOML: {error}.{_likely_cause(text, str(error))}") from None
    except ValidationError as error:
        # A misspelt key also leaves the right one missing, and is the more useful of the two to hear about.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise UserError(f"{where}: {_explain(first)}") from None


def with_holdings(portfolio: Portfolio, weights: dict[str, float], value: float | None, where: Path) -> Portfolio:
    """The portfolio as if its file's positions stood in the settings."""
    try:
        return Portfolio.model_validate(dict(portfolio) | {"weights": weights, "value": value, "path": None})
    except ValidationError as error:
        raise UserError(f"{where}: {_explain(error.errors()[0])}") from None


def _likely_cause(text: str, error: str) -> str:
    """What a word processor, a web page or a Windows path has put where the parser stopped, as a sentence."""
    if not (place := re.search(r"at line (\d+), column (\d+)", error)):
        return ""
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
    if "Unescaped" in error or "hex value" in error:
        return " A backslash between double quotes starts an escape. Write a path with / or between 'single quotes'."
    if not (odd := re.search(r"[^\x00-\x7f]", line[column:].partition("#")[0].partition('"')[0])):
        return ""
    character = odd[0]
    found = f" That line has U+{ord(character):04X} ({unicodedata.name(character, 'unnamed').lower()})."
    if character.isspace() or not character.isprintable():
        return f"{found} Delete it, or type a plain space in its place."
    return f"{found} Outside quotes, TOML takes only ASCII, and its quotes are the straight ones."


def _explain(problem: ErrorDetails) -> str:
    keys = [part for part in problem["loc"] if isinstance(part, str)]
    key = ".".join(keys)
    match problem["type"]:
        case "extra_forbidden":
            return _explain_unknown_key(keys)
        case "missing":
            return f"{key} is missing, and has no default."
        case "literal_error":
            return str(unknown(key, problem["input"], problem["ctx"]["expected"].split("'")[1::2]))
        case "value_error":
            return f"{key}: " * bool(key) + re.sub(r"(?<![.?])$", ".", str(problem["ctx"]["error"]))
        case "too_short" | "string_too_short":
            return f"{key} must not be empty."
        case "too_long":
            return f"{key} has {len(problem['input']):,} entries, and the limit is {problem['ctx']['max_length']:,}."
        case "model_type":
            return f"{key} must be a section, headed [{key}]."
        case "string_pattern_mismatch":  # the value may be a secret, so it is not repeated
            return f"{key} must be the name of an environment variable, not its value."
    return f"{key} {problem['msg'].removeprefix('Input ')}, not {problem['input']!r}."


def _explain_unknown_key(keys: Sequence[str]) -> str:
    *sections, key = keys
    if not sections:
        return str(unknown("key", key, Settings.model_fields))
    if key in Settings.model_fields:
        return f"{key} stands under [{sections[0]}]. Move it above the first section."
    section = next(_sections_in(Settings.model_fields[sections[0]].annotation))
    return str(unknown(f"key under [{'.'.join(sections)}]:", key, section.model_fields))


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)

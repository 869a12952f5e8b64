"""`help()` documents every public name, its examples run, and docs/api.md says the same."""

import doctest
import inspect

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.fitting.spec import OPTIONS
from sv_pipeline.models.table import model_names
from sv_pipeline.portfolios.table import MODELS as PORTFOLIO_MODELS
from sv_pipeline_tests.api_reference import PAGE, entries, methods, properties, public, reference, sections

PUBLIC = public()
CLASSES = {name: each for name, each in PUBLIC.items() if inspect.isclass(each)}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if name not in CLASSES} | {
    f"{name}.{own}": method for name, kind in CLASSES.items() for own, method in methods(kind).items()
}


def described(documented, *titles):
    """The names that have a description in these sections."""
    listed = (entry for title in titles for entry in entries(sections(documented).get(title, "")))
    return {name.lstrip("*") for names, _, description in listed if description for name in names}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_each_argument_its_result_and_an_example(name):
    function = FUNCTIONS[name]
    signature, parts = inspect.signature(function), sections(function)
    arguments, documented = set(signature.parameters) - {"self"}, described(function, "Parameters")
    takes_any_keyword = any(each.kind == each.VAR_KEYWORD for each in signature.parameters.values())
    assert documented >= arguments if takes_any_keyword else documented == arguments
    assert parts[""]
    assert parts.get("Returns") or signature.return_annotation in (None, "None")
    assert ">>>" in parts.get("Examples", "")


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_documents_each_attribute_and_an_example(name):
    kind = CLASSES[name]
    attributes = {attribute for attribute in inspect.get_annotations(kind) if attribute[0] != "_"}
    assert attributes <= described(kind, "Parameters", "Attributes")
    assert [own for own, member in properties(kind).items() if not member.__doc__] == []
    assert ">>>" in sections(kind).get("Examples", "")


def test_the_help_of_a_fit_lists_every_model_and_shared_option():
    assert [name for name in (*model_names(), *OPTIONS) if f"`{name}`" not in sv.fit.__doc__] == []
    assert [name for name in PORTFOLIO_MODELS if f'"{name}"' not in sv.fit_portfolio.__doc__] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, report = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE), []

    def run(documented, variables):
        examples = doctest.DocTestParser().get_doctest(documented.__doc__, variables, documented.__name__, None, 0)
        runner.run(examples, out=report.append, clear_globs=False)
        return examples.globs

    after_the_class = run(PUBLIC[name], {"np": np, "pd": pd, "sv": sv, "__name__": __name__})
    for method in methods(PUBLIC[name]).values():
        run(method, after_the_class)
    assert not runner.failures, "".join(report)


def test_the_api_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == reference(), "Run `python -m sv_pipeline_tests.api_reference`."

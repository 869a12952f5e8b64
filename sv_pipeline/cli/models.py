"""`sv-pipeline models`."""

import dataclasses
from inspect import cleandoc

from sv_pipeline.cli.options import HomeOption


def models(home: HomeOption = None) -> None:
    """List the models, with their options."""
    from sv_pipeline.cli.console import say
    from sv_pipeline.fitting.spec import OPTIONS
    from sv_pipeline.models.ensemble import Ensemble
    from sv_pipeline.models.table import ENSEMBLE, TERMS, build, model_names
    from sv_pipeline.portfolios.table import MODELS as PORTFOLIO_MODELS
    from sv_pipeline.settings.sections import DEFAULT_MODELS

    for name in model_names():
        model = Ensemble() if name == ENSEMBLE else build(name)
        say(f"{name + ' *' * (name in DEFAULT_MODELS):<16} {cleandoc(model.__doc__ or '').splitlines()[0]}")
        fields = [field.name for field in dataclasses.fields(model) if field.init]  # type: ignore[arg-type]
        if options := [f"{field.removesuffix('_')}={getattr(model, field)!r}" for field in fields]:
            say(f"{'':<16} {', '.join(options)}", "dim")
    say(f"{', '.join(PORTFOLIO_MODELS)} are the models of a portfolio.")
    print()
    say(f"* is in the default list. Every model but the ensemble also takes {', '.join(OPTIONS)}.")
    say(f"The GARCH family, but figarch, also takes {', '.join(TERMS)}.")

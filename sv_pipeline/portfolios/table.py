"""Every portfolio model by name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from sv_pipeline.errors import UserError, require_choice, require_count
from sv_pipeline.fitting.fingerprint import Verbatim
from sv_pipeline.fitting.spec import Spec
from sv_pipeline.models.table import ENSEMBLE
from sv_pipeline.portfolios.dcc import Dynamic
from sv_pipeline.portfolios.dependence import Constant
from sv_pipeline.portfolios.msv import Stochastic

# What ties the assets together, and the model of each asset unless the option `margins` names another.
MODELS: dict[str, tuple[type[Constant], str]] = {
    "msv": (Stochastic, "sv"),
    "ccc": (Constant, "garch"),
    "dcc": (Dynamic, "garch"),
    "historical": (Constant, "historical"),
    "aggregate": (Constant, "historical"),  # which only supplies the past moves; see `aggregate.py`
}
OPTIONS = ("margins", "paths", "univariate")


class PortfolioModel(NamedTuple):
    """A portfolio model with its options."""

    model: str
    margins: str
    paths: int = 20_000  # simulated for a horizon beyond one day
    univariate: str = ""  # the model of the book's own returns, under `aggregate`

    @classmethod
    def of(cls, model: str, options: Mapping[str, Any]) -> PortfolioModel:
        require_choice("portfolio model", model, MODELS)
        own, default = ("univariate", ENSEMBLE) if model == "aggregate" else ("margins", MODELS[model][1])
        for option in options:
            require_choice(f"option of {model}", option, (own, "paths"))
        choice = cls(model, **{"margins": MODELS[model][1], own: default, **options})
        require_count("paths", choice.paths, 1000, 1_000_000)
        if not (isinstance(name := getattr(choice, own), str) and name):
            raise UserError(f"{own} is the name of a model, such as 'garch', not {name!r}.")
        return choice

    @property
    def dependence(self) -> type[Constant]:
        return MODELS[self.model][0]

    @property
    def fingerprint(self) -> Verbatim:
        """The text that identifies it in a warehouse. Append a new option only where it is set."""
        version = f" v{self.dependence.version}" if self.dependence.version > 1 else ""
        return Verbatim(f"Choice(model={self.model!r}, margins={self.margins!r}, paths={self.paths}){version}")

    def require_suited(self, spec: Spec | None) -> None:
        """`spec` is that of the margins; None for an ensemble."""
        if spec is not None:
            self.require_constant_mean(spec)
        if spec is None or not isinstance(spec.model, self.dependence.family) or spec.model.required_covariates:
            raise UserError(
                f"{self.model} cannot have margins = {self.margins!r}. "
                f"It needs a single model like {MODELS[self.model][1]!r}, and one without the VIX or regressors."
            )

    def require_constant_mean(self, spec: Spec) -> None:
        if spec.model.has_mean_equation:
            raise UserError(
                f"{self.model} needs models with a constant mean, and cannot use {spec.name} with a mean equation. "
                "Name a model without ar_lags, in_mean or x."
            )

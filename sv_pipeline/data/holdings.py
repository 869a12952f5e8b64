"""Puts the weights of each portfolio's holdings file into the settings."""

from pathlib import Path

from sv_pipeline.home import Home
from sv_pipeline.settings import Settings, with_holdings


def settings_with_holdings(home: Home) -> Settings:
    """pipeline.toml and the holdings files that it names, as they are now."""
    settings = home.settings()
    portfolios = dict(settings.portfolios)
    for name, portfolio in portfolios.items():
        if portfolio.path:
            from sv_pipeline.data.reader.holdings import read_holdings  # slow to import

            file = home.path / Path(portfolio.path).expanduser()
            portfolios[name] = with_holdings(portfolio, *read_holdings(file, portfolio.value), file)
    return settings.model_copy(update={"portfolios": portfolios})

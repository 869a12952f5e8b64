"""Puts the weights of each portfolio's holdings file into the settings."""

from pathlib import Path

from sv_pipeline.errors import UserError
from sv_pipeline.home import Home
from sv_pipeline.settings import Portfolio, Settings, with_holdings


def settings_with_holdings(home: Home) -> Settings:
    """pipeline.toml and the holdings files that it names, as they are now."""
    settings = home.settings()
    portfolios = {
        name: _with_weights(home, name, one) if one.path else one for name, one in settings.portfolios.items()
    }
    return settings.model_copy(update={"portfolios": portfolios})


def _with_weights(home: Home, name: str, portfolio: Portfolio) -> Portfolio:
    """A file that is refused leaves its portfolio with no weights and a `refusal`, so that the others can go on."""
    from sv_pipeline.data.reader.holdings import read_holdings  # slow to import

    file = home.path / Path(portfolio.path or "").expanduser()
    notes: list[str] = []
    try:
        mix = read_holdings(file, portfolio.value, notes.append, portfolio.position_options, f"[portfolios.{name}]")
        held = with_holdings(portfolio, *mix, file).with_remarks(notes=notes)
        return held.with_attributes(_attributes(file, portfolio)) if portfolio.group_by else held
    except UserError as refusal:
        return portfolio.with_remarks(refusal=str(refusal))


def _attributes(file: Path, portfolio: Portfolio) -> dict[str, dict[str, str]]:
    from sv_pipeline.data.reader.holdings.reading import read_positions_file

    reading = read_positions_file(file, portfolio.position_options)
    return {
        ticker: {name: label for name, label in reading.attributes.loc[line].items() if isinstance(label, str)}
        for line, ticker in reading.positions["ticker"].items()
    }

"""The asset that holds the volatility risk premium."""

from dataclasses import replace

from sv_pipeline.fitting.inputs import TELLING_DAYS
from sv_pipeline.steps import premium
from sv_pipeline.steps.batch import Batch, Tables
from sv_pipeline.steps.days import NEVER
from sv_pipeline.updates.daily import Daily, Work, changed_days
from sv_pipeline.updates.reading import read_stored, read_walk
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.spans import Span
from sv_pipeline.updates.tickers import walk_share
from sv_pipeline.warehouse import Connection


class Premium(Daily):
    """Implied volatility less what was realised, and less what each model expects, over the options' maturity."""

    name = "vrp"
    tables = ("vrp",)
    after = ("volatility",)
    inputs = ("implied_volatility",)
    numbers = ("expected", "premium", "variance_premium")
    has_stand_in = True

    def subjects(self, connection: Connection, scene: Scene) -> dict[str, list[str]]:
        quoted = changed_days(connection, "implied_volatility", seen=0)  # also one whose every value was taken back
        tickers = [ticker for ticker in scene.tickers(connection) if ticker in quoted]
        return dict.fromkeys([premium.REALIZED, *scene.rules.models], tickers)

    def depends_on(self, scene: Scene, model: str, subject: str | None) -> object:
        return None if model == premium.REALIZED else scene.rules.fingerprint(model)

    def changed(self, connection: Connection, scene: Scene, model: str, seen: int) -> dict[str | None, int]:
        found = super().changed(connection, scene, model, seen)
        for ticker, day in changed_days(connection, "implied_volatility", seen).items():
            found[ticker] = min(day, found.get(ticker, NEVER))
        return found

    def share(self, scene: Scene, days: Span, models: int) -> float:
        return walk_share(scene.rules, days, models, simulates=True)

    def read(self, connection: Connection, scene: Scene, work: Work, stand_in: bool = False) -> Batch:
        implied = read_stored(connection, "implied_volatility", ["maturity_days", "implied"], work.subjects, work.days)
        longest = int(implied["maturity_days"].to_numpy().max(initial=0))
        batch = read_walk(connection, scene.rules, work, max(scene.rules.window, longest, TELLING_DAYS), stand_in)
        return replace(batch, stored=batch.stored | {"implied_volatility": implied})

    def compute(self, batch: Batch) -> Tables:
        return premium.premium(batch)

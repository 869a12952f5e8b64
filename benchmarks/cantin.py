"""Cantin's experiment as a whole command, beside a loop of arch and statsmodels: python -m benchmarks.cantin [STOCKS]

The loop runs on STOCKS stocks (all by default), and its time is scaled up to all of them.
"""

import sys
import time
import warnings

import numpy as np
from arch import arch_model

from benchmarks.commands import CANTIN, CANTIN_MODELS, closes, compile_first, make_home, run, scratch
from benchmarks.harness import log_returns, print_table
from benchmarks.peers import KalmanSv

ALPHAS = (0.01, 0.05, 0.20)


def hits_by_peers(returns: np.ndarray, fitted: int) -> np.ndarray:
    """[model, alpha] for one stock: fit on the first `fitted` returns, and count the hits in the rest."""
    shocks = returns - returns[:fitted].mean()
    garch = arch_model(shocks[:fitted], mean="Zero", rescale=False).fit(disp="off").params
    sv = KalmanSv(shocks[:fitted]).fit(disp=False, return_params=True)
    volatilities = (
        np.ones(len(shocks)),
        arch_model(shocks, mean="Zero", rescale=False).fix(garch).conditional_volatility,
        np.exp(KalmanSv(shocks).filter(sv, return_ssm=True).predicted_state[0, :-1] / 2),
    )
    residuals = [shocks / volatility for volatility in volatilities]
    return np.array([(z[fitted:, None] < np.quantile(z[:fitted], ALPHAS)).sum(axis=0) for z in residuals])


def main() -> None:
    with scratch() as folder:
        compile_first(folder, CANTIN + CANTIN_MODELS)
        home = make_home(folder / "home", CANTIN + CANTIN_MODELS, closes())
        cost = run(home)
        shares = "select model, list(uc_rejected order by alpha) from model_scoreboard where alpha != 0.025 group by 1"
        rejected = sorted(home.warehouse.query(shares)[1])
    print_table(["rejected", *(f"{alpha:.0%}" for alpha in ALPHAS)], ([model, *found] for model, found in rejected))

    returns = 100 * log_returns("us_1489.parquet").iloc[-3251:]
    count = min(int(sys.argv[1]), returns.shape[1]) if sys.argv[1:] else returns.shape[1]
    warnings.simplefilter("ignore")
    wall, cpu = time.perf_counter(), time.process_time()
    for place in np.linspace(0, returns.shape[1] - 1, count).astype(int):
        series = returns.iloc[:, place].dropna().to_numpy()
        hits_by_peers(series, len(series) - 251)
    scale = returns.shape[1] / count
    wall, cpu = scale * (time.perf_counter() - wall), scale * (time.process_time() - cpu)
    print()
    print_table(
        ["", "wall s", "CPU s", "peak GB"],
        [
            ["sv-pipeline run", *cost],
            ["arch and statsmodels", wall, cpu, ""],
            ["ratio", wall / cost.wall, cpu / cost.cpu, ""],
        ],
    )


if __name__ == "__main__":
    main()

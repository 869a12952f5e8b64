"""The SV estimators against the papers' Monte Carlo studies: `python -m benchmarks.estimators [PART...]`."""

import sys

import numpy as np
import pandas as pd

import sv_pipeline as sv
from benchmarks.harness import log_returns, print_table, seconds

SAMPLERS = ["sv_is", "sv_mcmc"]
OTHERS = [
    "sv",
    "sv_qml",
    "sv_linear",
    "sv_gmm",
    {"name": "sv_gmm, 6 moments", "model": "sv_gmm", "moments": 6},
    {"name": "sv_gmm, identity", "model": "sv_gmm", "weights": "identity"},
    "sv_indirect",
    {"name": "sv_indirect, moments", "model": "sv_indirect", "auxiliary": "moments"},
    {"name": "sv_indirect, ar", "model": "sv_indirect", "auxiliary": "ar"},
    "sv_emm",
    {"name": "sv_emm, garch_t", "model": "sv_emm", "auxiliary": "garch_t"},
    "sv_edv",
    "sv_warma",
    {"name": "sv_warma, robust", "model": "sv_warma", "robust": True},
]
PARAMETERS = ["intercept", "phi", "sigma"]

# RMSE in Cantin's design, of separate implementations: Laplace's approximation to ML, Kalman QML and W-ARMA-SV.
LAPLACE = np.array([0.189, 0.025, 0.040])
PEER_RMSE = {"sv": LAPLACE, "sv_is": LAPLACE, "sv_qml": [0.376, 0.051, 0.099], "sv_warma": [0.76, 0.10, 0.29]}
CANTIN_GMM_BIAS = [0.108, 0.016, 0.105]


def cantin(sizes: list[int], replications: int, of_samplers: int) -> pd.DataFrame:
    studies = sv.study(OTHERS, None, sizes, replications), sv.study(SAMPLERS, None, sizes, of_samplers)
    return pd.concat([study.table for study in studies]).set_index(["model", "size", "parameter"])


def figures(values: object, digits: int = 3) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in np.asarray(values))


def accuracy() -> None:
    """Cantin's design at T = 2,000; 500 replications, and 100 for the samplers. Each cell: intercept, phi, sigma."""
    table = cantin([2000], 500, 100)
    rows = {name: table.xs(name).xs(2000).loc[PARAMETERS] for name in table.index.unique("model")}
    print_table(
        ["estimator", "bias", "RMSE", "coverage", "inadmissible", "relative time"],
        [
            [
                name,
                figures(row.bias),
                figures(row.rmse),
                figures(row.coverage, 2),
                row.inadmissible.iloc[0],
                f"{row.seconds.iloc[0] / table.seconds.min():,.0f}",
            ]
            for name, row in rows.items()
        ],
    )
    print()
    print_table(
        ["estimator", "RMSE over the peer's"],
        [[name, figures(rows[name].rmse / peer, 2)] for name, peer in PEER_RMSE.items()],
    )
    gmm = rows["sv_gmm"]
    print(f"\nsv_gmm's absolute biases: {figures(gmm.bias.abs())} (Monte Carlo errors {figures(gmm.bias_error)})")
    print(f"Cantin's: {figures(CANTIN_GMM_BIAS)}")


def convergence() -> None:
    """RMSE of the intercept, phi and sigma in Cantin's design; 200 replications, and 40 for the samplers."""
    rmse = cantin([500, 5000], 200, 40).rmse
    rows = []
    for name in rmse.index.unique("model"):
        short, long = (rmse.xs(name).xs(size)[PARAMETERS] for size in (500, 5000))
        rows.append([name, figures(short), figures(long), "yes" if (long < short).all() else "no"])
    print_table(["estimator", "T = 500", "T = 5,000", "all fall"], rows)


def their_returns() -> pd.Series:
    """Ahsan and Dufour's 23,371 returns of the S&P 500, in their units."""
    return 100 * log_returns("sp500_1928_2016.parquet").iloc[:, 0] / np.log(10)


def size() -> None:
    """How often the tests of the last coefficient reject at 5%; T = 2,000, 1,000 series, 19 draws."""
    designs = {
        "phi_2 = 0, Cantin's design": (2, {"mu": -7.36, "phi": 0.9, "sigma": 0.363}),
        "phi_2 = 0, phi 0.98, sigma 0.2": (2, {"mu": -9.0, "phi": 0.98, "sigma": 0.2}),
        "phi_3 = 0, their first design": (3, {"mu": -7.38, "phi_1": 0.3, "phi_2": 0.6, "sigma": 2.5}),
        "phi_2 = 0 (false), their first design": (2, {"mu": -7.38, "phi_1": 0.3, "phi_2": 0.6, "sigma": 2.5}),
    }
    count, rows = 1000, []
    for name, (order, truth) in designs.items():
        tests = pd.concat(
            sv.monte_carlo_test(
                sv.simulate("sv_warma", truth, 2000, seed=seed, order=len(truth) - 2),
                parameters=[f"phi_{order}"],
                draws=19,
                seed=seed,
                order=order,
                mean="zero",
            )
            for seed in range(count)
        )
        rows.append([name, (tests.p_value <= 0.05).mean(), (tests.asymptotic_p_value <= 0.05).mean()])
    print_table(["null", "Monte Carlo test", "asymptotic test"], rows)
    print(f"\nThe sampling error of a size of 5% is {np.sqrt(0.05 * 0.95 / count):.4f}.")


def power() -> None:
    """How often `select_order` chooses order 2 over 1 by each test, at 5% with 19 draws."""
    persistent = {"mu": -9.0, "phi": 0.98, "sigma": 0.2}
    index = {"mu": -2.18, "phi_1": 0.6887, "phi_2": 0.2863, "sigma": 0.6166}
    designs = [
        ("their first design", {"mu": -7.38, "phi_1": 0.3, "phi_2": 0.6, "sigma": 2.5}, 2000, 100),
        ("their S&P 500 fit", index, 2000, 200),
        ("their S&P 500 fit", index, 23_371, 100),
        ("order 1", persistent, 2000, 400),
        ("order 1, t errors", persistent | {"nu": 6}, 2000, 200),
        ("order 1, t errors", persistent | {"nu": 6}, 23_371, 50),
    ]
    rows = []
    for name, truth, days, count in designs:
        shape = {"order": 1 if "phi" in truth else 2, "dist": "t" if "nu" in truth else "normal"}
        series, cells = sv.simulate("sv_is", truth, days, paths=count, **shape), []
        for model in ("sv_warma", "sv_qml"):
            tests = pd.concat(
                sv.monte_carlo_test(row, model, parameters="phi_2", draws=19, seed=seed, order=2, mean="zero")
                for seed, row in enumerate(series)
            )
            share = (tests.p_value <= 0.05).mean()
            cells.append(f"{share:.2f} ± {np.sqrt(share * (1 - share) / count):.2f}")
        rows.append([name, days, count, *cells])
    print_table(["truth", "returns", "series", "t statistic", "likelihood ratio"], rows)


def speed() -> None:
    """Every test for p = 3 with 999 draws on their S&P 500 series, in fits by arch of GARCH(1,1) to 3,000 returns."""
    from arch import arch_model
    from arch.data import sp500 as index

    recent = 100 * np.log(index.load()["Adj Close"]).diff().iloc[-3000:]
    one_fit = seconds(lambda: arch_model(recent - recent.mean(), mean="Zero").fit(disp="off"), repeats=20)
    returns = their_returns()
    sv.monte_carlo_test(returns, order=3, draws=19)
    tests = seconds(lambda: sv.monte_carlo_test(returns, order=3, draws=999))
    print_table(["tests, s", "arch's fit, s", "ratio"], [[tests, one_fit, tests / one_fit]])


PARTS = {part.__name__: part for part in (accuracy, convergence, size, power, speed)}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        raise SystemExit(f"Choose from {', '.join(PARTS)}.")
    for chosen in sys.argv[1:] or PARTS:
        print(f"\n{PARTS[chosen].__doc__}\n")
        PARTS[chosen]()

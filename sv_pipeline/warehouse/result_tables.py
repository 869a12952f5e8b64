"""The tables that models fill."""

from dataclasses import replace

from sv_pipeline.warehouse.columns import ALPHA, DATE, HORIZON, MATURITY, MODEL, TICKER, Table, count, day, number, text

STATUSES = ("ok", "boundary", "fallback", "failed")

FITS = Table(
    "fits",
    "Each estimation of a model on a ticker's window, and how it ended.",
    (
        DATE,
        TICKER,
        MODEL,
        count("n_obs", "Returns in the window."),
        number("loglik", "The log-likelihood; null for an estimator that has none."),
        text("status", "ok, boundary (a parameter is at its limit), fallback or failed.", STATUSES),
        text("used_model", "The model that gave the numbers: a simpler one after a fallback.", nullable=True),
        text("message", "Why, where the status is not ok.", nullable=True),
        count("version", "The version of the model's numbers."),
        text("settings_hash", "A digest of the settings that the fit depends on."),
    ),
    key=("date", "ticker", "model"),
)

PARAMETERS = Table(
    "parameters",
    "The estimates of each fit, for returns as fractions.",
    (
        DATE,
        TICKER,
        MODEL,
        text("parameter", "Its name in the model's equation."),
        number("level", "The level of a risk parameter; null for any other.", "probability"),
        number("estimate", "The estimate."),
        number("std_error", "Its standard error, where the estimator has one.", "not_negative"),
    ),
    key=("date", "ticker", "model", "parameter", "level"),
)

VOLATILITY = Table(
    "volatility",
    "Volatility as a daily standard deviation of the log return.",
    (
        DATE,
        TICKER,
        MODEL,
        number("filtered", "Of that day, given its return.", "not_negative"),
        number("forecast", "Of the ticker's next day: the root of the expected variance.", "not_negative"),
    ),
    key=("date", "ticker", "model"),
)

RISK = Table(
    "risk",
    "Value at risk and expected shortfall, as losses in log returns. They are null where the fit failed.",
    (
        DATE,
        day("target_date", "The calendar's day on which the horizon ends."),
        TICKER,
        MODEL,
        ALPHA,
        HORIZON,
        number("value_at_risk", "The loss that is exceeded with probability alpha."),
        number("expected_shortfall", "The mean loss when it is."),
        number("value_at_risk_low", "The lower end of the VaR's confidence interval, where the model has one."),
        number("value_at_risk_high", "Its upper end."),
        day("fit_date", "The date of the fit in force."),
        text("status", "ok, boundary, fallback or failed.", STATUSES),
    ),
    key=("date", "ticker", "model", "alpha", "horizon"),
)

SPECTRAL_RISK = Table(
    "spectral_risk",
    "The distortion risk measures that the settings ask for.",
    (
        DATE,
        TICKER,
        MODEL,
        text("measure", "The distortion and its parameter, as in the settings."),
        HORIZON,
        number("value", "The measure, as a loss in log returns."),
    ),
    key=("date", "ticker", "model", "measure", "horizon"),
)

BACKTESTS = Table(
    "backtests",
    "Tests of the last `backtest_window` forecasts whose outcome was known on the day.",
    (
        DATE,
        TICKER,
        MODEL,
        ALPHA,
        HORIZON,
        count("n", "Forecasts tested."),
        count("hits", "Those whose loss exceeded the VaR."),
        number("uc_p", "The p-value of Kupiec's test that hits come at the rate alpha.", "probability"),
        number("ind_p", "The p-value of Christoffersen's test that hits do not cluster.", "probability"),
        number("cc_p", "The p-value of the two together.", "probability"),
        text("zone", "The Basel traffic light; null until the window is full.", ("green", "yellow", "red"), True),
        number("tick_loss", "The mean quantile loss of the VaR. Lower is better.", "not_negative"),
        number("fz_loss", "The mean Fissler-Ziegel loss of VaR and ES together. Lower is better."),
    ),
    key=("date", "ticker", "model", "alpha", "horizon"),
)

VALIDATION = Table(
    "validation",
    "The full set of VaR and ES tests, on each month's last trading day.",
    (
        DATE,
        TICKER,
        MODEL,
        replace(ALPHA, description="The level; null for a test of several levels.", nullable=True),
        HORIZON,
        text("test", "The test's name."),
        count("n", "Forecasts tested."),
        number("statistic", "The test statistic."),
        number("p_value", "Its p-value.", "probability"),
        text("message", "Why, where the test could not be computed.", nullable=True),
    ),
    key=("date", "ticker", "model", "alpha", "horizon", "test"),
)

VRP = Table(
    "vrp",
    "The volatility risk premium, in annualised points like the VIX.",
    (
        DATE,
        TICKER,
        text("model", "The model's name in the settings, or `realized`."),
        MATURITY,
        number("implied", "Implied volatility.", "positive", nullable=False),
        number("expected", "The volatility that the model expects over the maturity.", "not_negative"),
        number("premium", "implied - expected."),
        number("variance_premium", "implied² - expected²."),
    ),
    key=("date", "ticker", "model", "maturity_days"),
)

TABLES = (FITS, PARAMETERS, VOLATILITY, RISK, SPECTRAL_RISK, BACKTESTS, VALIDATION, VRP)

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sv_pipeline as sv

VOLATILITY = pd.Series(lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(20_000)))


@pytest.mark.parametrize("delay", [-4, 0, 3])
def test_a_delayed_copy_peaks_at_its_delay_and_decays_as_the_process_does(delay):
    table = sv.lead_lag(VOLATILITY.shift(delay).dropna(), VOLATILITY, lags=6)
    assert table.idxmax().to_dict() == {"levels": delay, "changes": delay}
    np.testing.assert_allclose(table.levels, 0.9 ** np.abs(table.index - delay), atol=0.03)


@pytest.mark.filterwarnings("error")
def test_a_constant_has_no_correlation():
    assert sv.lead_lag(VOLATILITY[:100], 20.0).isna().all(axis=None)


def test_too_few_days_are_refused():
    with pytest.raises(sv.UserError, match="at least 31"):
        sv.lead_lag(VOLATILITY[:30], VOLATILITY)

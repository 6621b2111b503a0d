import numpy as np
import pandas as pd
import pytest

from taildiv.service.config.alerts import AlertsConfig
from taildiv.service.query.readings import figures

COLUMNS = "var_next var_worst_next var_horizon_next dr drawdown breach relative_var"


def first_alert(dr_next):
    daily = pd.DataFrame({"dr_next": dr_next} | dict.fromkeys(COLUMNS.split(), np.nan))
    over = figures(daily)["dr_jump"].values > AlertsConfig().dr_jump
    return int(over.idxmax()) if over.any() else None


def test_ten_years_of_noise_and_a_spike_of_one_day_raise_nothing():
    noise = 0.5 + 0.03 * np.random.default_rng(0).standard_normal(2500)
    noise[1000] = 0.9
    assert first_alert(noise) is None


@pytest.mark.parametrize("calm_days", [4, 300])
def test_a_rise_that_holds_is_told_on_its_second_day(calm_days):
    assert first_alert([0.5] * calm_days + [0.7] * 5) == calm_days + 1

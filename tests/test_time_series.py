import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from experiments.tasks.systems import SYSTEMS, without_flow
from mienf_tf import InputError, Result, lagged_mi, plots, transfer_entropy
from mienf_tf.data import read
from mienf_tf.engine import Settings
from mienf_tf.questions.history import History
from tests.support import codes, correlated

X, _, E = correlated()
Y = lfilter([1], [1, -0.5], np.roll(X, 1) + E)


def fast(*sides, **options):
    return transfer_entropy(*sides, effort="fast", **options)


def test_a_linear_flow_has_its_closed_form_and_no_reverse():
    forward, backward = fast(X, Y, test=True), fast(Y, X, test=True)
    assert forward.interval[0] < np.log(2) / 2 < forward.interval[1] < forward.mi + 0.05
    assert backward.mi < 0.01 and forward.p_value < 1e-9 and backward.p_value > 0.05
    assert np.isnan(forward.pmi[0]) and np.isfinite(forward.pmi[1:]).all()
    stored = Result.from_dict(json.loads(json.dumps(forward.to_dict())))
    assert stored.history == 1 and str(stored).startswith("Transfer entropy")


@pytest.mark.parametrize("name", ["gated", "binary", "long-memory"])
def test_known_systems(name):
    system = SYSTEMS[name]
    source, target = system.draw(3000, np.random.default_rng(0))
    if name == "binary":
        source, target = (
            np.where(source, "on", "off"),
            pd.Series(np.where(target[:, 0], "up", "down")),
        )
    result = fast(source, target)
    assert result.mi == pytest.approx(system.truth, abs=0.04) and result.history == system.history


def test_too_short_a_history_invents_a_flow():
    target = lfilter([1], [1, 0, 0, -0.8], E)
    echo = np.roll(target, 2) + 0.5 * X
    assert fast(echo, target, history=1).mi > 0.3
    chosen = fast(echo, target)
    assert chosen.history == 3 and chosen.mi < 0.01 and "history" in codes(chosen.notes)


def test_a_common_driver_is_no_flow_once_it_is_given():
    series = without_flow("driver", 3000, np.random.default_rng(0))
    assert fast(**series).mi < 0.01 < fast(series["source"], series["target"]).mi


def test_the_lag_moves_the_sources_window():
    late = np.roll(Y, 4)
    assert fast(X, late, lag=5).mi > 0.3 > 0.01 > fast(X, late, history=1).mi
    assert fast(X, late).history == 5


def test_no_window_crosses_a_trial_or_a_gap():
    trial, time = np.arange(600) % 3, np.arange(600) // 3
    stamp = np.where(np.arange(600) == 300, np.nan, 1000.0 * trial + time + 0.5)
    table = read({"source": stamp, "target": stamp}, missing="drop", groups=trial, in_time=True)
    history = History(table, Settings.of("fast", 0, False))
    sides = history.present(), *history.windows(2, 3)[:2]
    rows = history.table.complete(*sides)
    present, source, known = (np.column_stack([c.values for c in rows.own(side)]) for side in sides)
    assert len(present) == 600 - 3 * 4 - 5
    assert np.all(present - source == [3, 4]) and np.all(present - known[:, :2] == [1, 2])
    assert np.all(known[:, 2:] == present // 1000)  # the trials differ in their levels


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (pd.date_range("2000-01-01", periods=200, freq="MS"), []),
        (pd.bdate_range("2000-01-01", periods=200), []),
        (pd.date_range("2000-01-01", periods=200)[::-1], ["unsorted_index"]),
        (pd.date_range("2000-01-01", periods=203).delete([5, 6, 90]), ["uneven_index"]),
    ],
)
def test_a_time_index_is_checked(times, expected):
    x, y = pd.Series(X[:200], times), pd.Series(Y[:200], times)
    assert codes(fast(x, y).warnings) == expected
    if expected:
        with pytest.warns(UserWarning, match="time index"):
            lagged_mi(x, y, lags=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"history": 0}, "`history` must be"),
        ({"lag": 1.5}, "`lag` must be"),
        ({"history": 70}, "limit is 64"),
        ({"groups": np.arange(2000)}, "unbroken steps"),
        ({"given": X[1:]}, "lengths differ"),
        ({"given": np.where(X > 3, np.nan, X)}, "missing"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        transfer_entropy(X, Y, **options)


def test_mi_against_lag(tmp_path):
    table = lagged_mi(X, Y, lags=range(-2, 4))
    squares = np.r_[0, 0, 0, 0.25 ** np.arange(3) * 0.75 / 2]
    assert table.mi.to_numpy() == pytest.approx(-np.log1p(-squares) / 2, abs=0.03)
    assert list(table) == ["mi", "low", "high", "warnings", "rows"] and table.index.name == "lag"
    assert len(plots.lags(table, tmp_path / "lags.png").axes[0].lines[0].get_xdata()) == 6
    with pytest.raises(InputError, match="`lags` must"):
        lagged_mi(X, Y, lags=[0.5])


def test_no_lag_spans_two_trials():
    trials = np.arange(2000) // 2
    across = np.where(np.arange(2000) % 2, E, np.roll(X, 1) + 0.1 * E)
    assert lagged_mi(X, across, lags=[1], groups=trials).mi[1] < 0.01
    assert lagged_mi(X, across, lags=[1]).mi[1] > 0.3


def test_a_parity_of_three_past_values():
    source, target = np.random.default_rng(0).integers(2, size=1000), np.zeros(1000, int)
    for t in range(2, 1000):
        target[t] = source[t - 1] ^ target[t - 1] ^ target[t - 2]
    result = transfer_entropy(source, target)
    assert result.mi == pytest.approx(np.log(2), abs=0.02) and result.history == 2


def test_a_long_delay_is_found():
    late = np.roll(X, 40) + E
    plain, found = fast(X, late), fast(X, late, lag="auto")
    assert [plain.mi, found.mi] == pytest.approx([np.log(2) / 2] * 2, abs=0.04)
    assert (plain.lag, plain.history, found.lag, found.history) == (1, 40, 40, 1)
    assert fast(X, late, lag="auto", history=1).lag == 40
    assert fast(X, E, lag="auto", test=True).p_value > 0.05


@pytest.mark.parametrize(
    "season",
    [2 * np.sin(2 * np.pi * np.arange(2000) / 365), 4.0 * (np.arange(2000) % 48 == 0)],
    ids=["year", "spike"],
)
def test_a_shared_season_is_no_flow(season):
    result = fast(np.roll(season, -1) + X, season + E, test=True)
    assert result.p_value > 0.05 and result.interval[0] == 0 and "season" in str(result)


def test_a_slow_drift_under_noise_gets_a_warning():
    drift = lfilter([1], [1, -0.998], np.random.default_rng(1).normal(size=2000)) / 15
    assert "short_history" in codes(fast(drift + X, drift + E).warnings)


@pytest.mark.parametrize("steps", [100_000, 130_000])
def test_a_long_series_keeps_its_delay_whether_or_not_the_search_reads_all_of_it(steps):
    source, noise = np.random.default_rng(0).normal(size=(2, steps))
    found = transfer_entropy(source, np.roll(source, 3) + noise, lag="auto", effort="fast")
    assert found.lag == 3 and found.mi == pytest.approx(np.log(2) / 2, abs=0.01)


@pytest.mark.parametrize("steps", [100_000, 130_000])
def test_a_long_series_shows_a_delay_that_is_too_faint_to_matter(steps):
    source, noise = np.random.default_rng(0).normal(size=(2, steps))
    found = transfer_entropy(source, 0.03 * np.roll(source, 3) + noise, lag="auto", effort="fast")
    assert found.lag == 3 and found.interval[0] < np.log1p(0.03**2) / 2 < found.interval[1]

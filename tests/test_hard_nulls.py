"""What `given` explains must not pass for dependence, however slowly a regression learns it."""

import keras
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mienf_tf
from mienf_tf.data import read
from mienf_tf.engine import Ask
from mienf_tf.engine.preprocessing import confounders
from mienf_tf.numerics import calendar, jumps

RNG = np.random.default_rng
Z, AGE, WHO = RNG(0).normal(size=(400, 5)), RNG(1).uniform(18, 80, 400), np.arange(400) // 4
DATES = pd.Series(pd.date_range("2022-01-01", periods=400))
#: What is given, and its effect on both sides.
KINDS = {
    "decades": (AGE, 2 * np.floor(AGE / 10)),
    "the largest of five": (Z, 4 * Z.max(axis=1)),
    "which is least": (Z, np.array([2, -2, 0.0])[Z[:, 1:4].argmin(axis=1)]),
    "four thresholds": (Z[:, :4], 2.0 * (Z[:, :4] > 0).sum(axis=1)),
    "weekday": (DATES, 3.0 * (DATES.dt.day_of_week > 4).to_numpy()),
    "numbered patients": (pd.Series(WHO + 1, name="patient_id"), 2 * RNG(2).normal(size=100)[WHO]),
}
A, B = RNG(3).normal(size=(2, 400))


@pytest.mark.parametrize("kind", KINDS)
def test_a_hard_null_reads_0_and_a_link_beside_it_is_found(kind):
    given, effect = KINDS[kind]
    null = mienf_tf.estimate_mi(effect + A, effect + B, given=given, effort="fast")
    assert null.mi < 0.03 and null.interval[0] == 0
    assert mienf_tf.independence_test(effect + A, effect + B, given=given).p_value > 0.01
    assert mienf_tf.independence_test(effect + A, effect + B + 0.4 * A, given=given).p_value < 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_a_ranking_agrees(kind):
    given, effect = KINDS[kind]
    table = pd.DataFrame({"x": effect + A, "y": effect + B})
    found = mienf_tf.rank_features(table, "y", given=given, test=True).loc["x"]
    assert found.mi < 0.03 and found.low == 0 and found.p_value > 0.01


@pytest.mark.parametrize(
    "effect", [lambda z: np.sum(z**2, axis=1) < 2.4, lambda z: z.sum(axis=1) > 0.5]
)
def test_a_boundary_of_any_shape_is_no_finding(effect):
    p_values = []
    for rng in map(RNG, range(6)):
        x, y = 3.0 * effect(z := rng.normal(size=(300, 3))) + rng.normal(size=(2, 300))
        p_values.append(mienf_tf.independence_test(x, y, given=z).p_value)
    assert np.median(p_values) > 0.1 and min(p_values) > 0.001


def test_a_saved_model_works_the_weekday_out_of_raw_days(tmp_path):
    given, effect = KINDS["weekday"]
    x, y, days = effect + A, effect + A + B, (given - pd.Timestamp(0)).dt.days.to_numpy(float)
    mienf_tf.estimate_mi(x, y, given=given, effort="fast").model.save(tmp_path / "m.keras")
    pmi = keras.saving.load_model(tmp_path / "m.keras")({"x": x, "y": y, "given": days})
    assert np.mean(pmi) == pytest.approx(np.log(2) / 2, abs=0.08)


def test_a_saved_model_works_out_which_column_is_least(tmp_path):
    given, effect = KINDS["which is least"]
    x, y = effect + A, effect + A + B
    mienf_tf.estimate_mi(x, y, given=given, effort="fast").model.save(tmp_path / "m.keras")
    pmi = keras.saving.load_model(tmp_path / "m.keras")({"x": x, "y": y, "given": given})
    assert np.mean(pmi) == pytest.approx(np.log(2) / 2, abs=0.08)


def test_subjects_levels_are_no_flow():
    subject = np.repeat(np.arange(40), 15)
    x, y = 2 * RNG(0).normal(size=40)[subject] + RNG(1).normal(size=(2, 600))
    found = mienf_tf.transfer_entropy(x, y, groups=subject, test=True)
    assert found.mi < 0.02 and found.p_value > 0.01
    assert mienf_tf.lagged_mi(x, y, lags=1, groups=subject).mi.max() < 0.03


def test_a_parity_of_three_among_thirty():
    x = RNG(0).integers(0, 2, (1000, 30))
    found = mienf_tf.estimate_mi(x, x[:, [3, 11, 25]].sum(axis=1) % 2)
    assert found.mi == pytest.approx(np.log(2), abs=0.05)


@pytest.mark.parametrize("rows", [20, 35, 60])
def test_the_best_of_a_hundred_useless_columns(rows):
    rng = RNG(rows)
    found = mienf_tf.rank_features(rng.normal(size=(rows, 100)), rng.normal(size=rows))
    assert found.mi.max() < 0.5 and np.mean(found.low > 0) <= 0.05


def test_calendar_parts_are_those_of_pandas():
    seconds = RNG(0).integers(-4 * 10**9, 4 * 10**9, 5000) // 1800 * 1800
    times = pd.to_datetime(seconds, unit="s")
    expected = [times.day_of_week, times.month - 1, times.day - 1, times.hour]
    np.testing.assert_array_equal(calendar.parts_of(seconds / 86_400), expected)


def test_steps_are_found_where_they_are_and_not_on_a_line():
    line = (AGE[:, None] - 50) / 20
    cuts = jumps.steps_in(AGE, line, 3.0 * (AGE > 30) - 3.0 * (AGE > 65) + A)[0]
    np.testing.assert_allclose(cuts, [30, 65], atol=1)
    assert not len(jumps.steps_in(AGE, line, 2 * line[:, 0] + A)[0])


@pytest.mark.parametrize("link", [0.0, 1.0])
def test_patients_with_uneven_numbers_of_rows(link):
    who = RNG(4).integers(130, size=400)
    x = (level := 2 * RNG(5).normal(size=130)[who]) + A
    y, truth = level + B + link * A, np.log1p(link**2) / 2
    found = mienf_tf.estimate_mi(x, y, given=who)
    ranked = mienf_tf.rank_features(pd.DataFrame({"x": x}), y, given=who).loc["x"]
    assert found.interval[0] <= truth <= found.interval[1] and ranked.low <= truth <= ranked.high
    assert max(abs(found.mi - truth), abs(ranked.mi - truth)) < 0.03 + 0.2 * truth


@pytest.mark.parametrize(
    ("share", "is_quick", "is_added"), [(0.06, True, False), (0.06, False, True), (0.2, True, True)]
)
def test_a_quick_search_takes_hundreds_of_levels_only_where_they_matter(share, is_quick, is_added):
    who = np.arange(3000) % 100
    levels, (a, b) = stats.zscore(RNG(0).normal(size=100))[who], RNG(1).normal(size=(2, 3000))
    table = read({"x": share**0.5 * levels + (1 - share) ** 0.5 * a, "y": b, "given": who / 7})
    ask = Ask(table["x"], table["y"], table["given"])
    found = confounders.extended(table, ask, searches=not is_quick)
    assert any(column.name.endswith("levels") for column in found.given) == is_added

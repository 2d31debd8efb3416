"""A date in x or in y tells all that its calendar parts tell."""

import keras
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mienf_tf
from tests.support import codes

RNG = np.random.default_rng(0)
DAYS = RNG.permutation(1400) + 19_000.0
DATES = pd.Series(pd.to_datetime(DAYS, unit="D"), name="date")
NOISE, OTHER = RNG.normal(size=(2, len(DAYS)))
SALES = pd.Series(2.0 * (DATES.dt.day_of_week > 4) + NOISE, name="sales")


def of_two_levels(share, distance=2.0):
    grid = np.linspace(-10, 12, 4001)
    density = (1 - share) * stats.norm.pdf(grid) + share * stats.norm.pdf(grid, distance)
    return np.trapezoid(special.entr(density), grid) - stats.norm.entropy()


WEEKEND = pytest.approx(of_two_levels(2 / 7), abs=0.05)


@pytest.mark.parametrize(
    "ask",
    [
        {"x": DATES, "y": SALES},
        {"x": SALES, "y": DATES},
        {"x": DATES.to_frame().assign(other=OTHER), "y": SALES},
        {"x": DATES, "y": SALES + OTHER, "given": OTHER},
    ],
    ids=["in x", "in y", "among columns", "with given"],
)
def test_a_weekends_effect_is_read_from_the_date(ask):
    found = mienf_tf.estimate_mi(**ask)
    assert found.mi == WEEKEND and found.interval[0] < WEEKEND.expected < found.interval[1]
    assert mienf_tf.independence_test(**ask).p_value < 0.005


def test_the_hour_is_read_from_a_time_stamp():
    stamps = DATES + pd.to_timedelta(np.random.default_rng(1).random(len(DAYS)), "D")
    found = mienf_tf.estimate_mi(stamps, 2.0 * stamps.dt.hour.between(9, 16) + NOISE)
    assert found.mi == pytest.approx(of_two_levels(1 / 3), abs=0.05)


def test_other_questions_agree():
    table = pd.DataFrame({"date": DATES, "other": OTHER, "sales": SALES})
    assert mienf_tf.rank_features(table, "sales").mi["date"] == WEEKEND
    assert mienf_tf.pairwise_mi(table).loc["date", "sales"] == WEEKEND
    assert mienf_tf.explain(table, "sales").shapley["date"] == WEEKEND
    assert list(mienf_tf.MISelector().fit(table[["date", "other"]], SALES).get_support()) == [1, 0]
    links = mienf_tf.infer_network(table)
    assert {*links.source, *links.target} == {"date", "sales"} and links.mi.item() == WEEKEND


def test_a_date_that_tells_nothing_is_no_finding():
    nulls = np.random.default_rng(1).normal(size=(60, 300))
    tests = (mienf_tf.independence_test(DATES[:300], y, permutations=99) for y in nulls)
    assert sum(each.p_value <= 0.05 for each in tests) <= stats.binom.ppf(0.99, 60, 0.05)
    found = mienf_tf.estimate_mi(DATES, NOISE)
    assert found.mi < 0.01 and not codes(found.warnings)


def test_a_saved_model_reads_raw_days(tmp_path):
    mienf_tf.estimate_mi(DATES, SALES, effort="fast").model.save(tmp_path / "m.keras")
    rows = {"x": DAYS[:, None], "y": SALES.to_numpy()[:, None]}
    assert np.mean(keras.saving.load_model(tmp_path / "m.keras")(rows)) == WEEKEND


def test_a_rare_class_that_keeps_to_a_weekday_is_found():
    is_sunday = DATES.dt.day_of_week == 6
    shift = np.where(NOISE > 0, "early", np.where(is_sunday, "closed", "late"))
    truth = stats.entropy([7, 6, 1]) - np.log(2)
    assert mienf_tf.estimate_mi(DATES, shift).mi == pytest.approx(truth, abs=0.04)


def test_a_date_with_its_weekday_is_no_sparse_table_of_labels():
    """Two shifts a day never agree, so the counts within dates would show less than the weekday."""
    is_sunday = DATES[:700].dt.day_of_week == 6
    dates = pd.concat([DATES[:700], DATES[:700][~is_sunday]], ignore_index=True)
    shift = np.r_[np.where(is_sunday, "closed", "early"), ["late"] * (~is_sunday).sum()]
    low, high = mienf_tf.estimate_mi(dates, shift).interval
    assert low < stats.entropy([1, 12]) < high

"""Rows that are not independent draws: series, sorted files and repeated measures."""

import numpy as np
import pytest
from scipy.signal import lfilter

from mienf_tf import InputError, estimate_mi, independence_test, rank_features
from tests.support import codes, correlated


def series(seed, memory=0.95):
    return lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=2200))[200:]


@pytest.mark.parametrize(("order", "most"), [("auto", 0.05), ("series", 0.02)])
def test_unrelated_series_read_about_zero(order, most):
    result = estimate_mi(series(1), series(2), order=order)
    assert result.mi < most and result.interval[0] == result.lower_bound == 0
    assert codes(result.notes + result.warnings) == ["serial_dependence"]


def test_unrelated_random_walks_get_a_warning_and_an_interval_that_reaches_zero():
    result = estimate_mi(series(1, 1.0), series(2, 1.0), effort="fast")
    assert result.interval[0] == result.lower_bound == 0
    assert result.warnings[0].code == "serial_dependence" and 'order="series"' in result.warnings[0]


def test_order_widens_the_interval_and_hardly_moves_the_estimate():
    x, y = series(1), series(1) + series(2)
    auto, plain = (
        estimate_mi(x, y, order=order, effort="fast") for order in ("auto", "independent")
    )
    assert auto.mi == pytest.approx(plain.mi, abs=1e-9) and auto.stderr > 2 * plain.stderr
    assert "serial_dependence" not in codes(plain.notes + plain.warnings)


def test_a_file_sorted_by_place_reads_as_its_shuffled_rows():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 20)).repeat(100, axis=1) + 0.2 * rng.normal(size=(2, 2000))
    shuffle = rng.permutation(2000)
    saved, shuffled = estimate_mi(x, y), estimate_mi(x[shuffle], y[shuffle])
    assert saved.mi == pytest.approx(shuffled.mi, abs=0.05) and shuffled.mi > 0.25
    assert f"{saved.mi:.3f}" in saved.warnings[0] and saved.interval[0] < 0.1


def visits(link):
    """Thirty subjects, listed visit by visit, whose levels in x and y are tied by `link`."""
    rng = np.random.default_rng(0)
    levels = 2 * rng.normal(size=(2, 1, 30))
    levels[1] = link * levels[0] + np.sqrt(1 - link**2) * levels[1]
    return *(levels + rng.normal(size=(2, 60, 30))).reshape(2, -1), np.tile(np.arange(30), 60)


def test_groups_ask_about_new_subjects():
    x, y, subject = visits(0.0)
    result = estimate_mi(x, y, groups=np.char.add("s", subject.astype(str)))
    assert result.mi < 0.05 and result.interval[0] == 0
    assert estimate_mi(x, y, order="independent").interval[0] > 0.02
    by_row, by_subject = (independence_test(x, y, groups=g).p_value for g in (range(1800), subject))
    assert by_row < 0.01 < by_subject
    assert rank_features(x[:, None], y, groups=subject).low.iloc[0] == 0
    x, y, subject = visits(1.0)
    low, high = estimate_mi(x, y, groups=subject).interval
    assert 0.1 < low < -np.log1p(-(0.8**2)) / 2 < high
    found = independence_test(x, y, groups=subject)
    assert found.p_value < 0.01 and found.method == "permutations of groups"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"groups": np.arange(2000) % 3}, "3 groups"),
        ({"groups": np.arange(99)}, "groups has 99"),
        ({"groups": [None, *range(1999)]}, "1 in 'groups'"),
        ({"groups": np.arange(2000), "order": "series"}, "not both"),
        ({"order": "time"}, "order must be"),
    ],
)
def test_refusals_name_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        estimate_mi(*correlated()[:2], **options)

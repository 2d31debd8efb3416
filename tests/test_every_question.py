"""Laws that every question keeps, because all of them read one table and ask at one door."""

import functools
import inspect

import numpy as np
import pandas as pd
import pytest
from scipy import special
from scipy.signal import lfilter

import mienf_tf
from mienf_tf.data import limits
from tests import questions
from tests.questions import OF_ROWS, QUESTIONS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def each_of(chosen, *others):
    kept = [question for question in chosen if question.__name__ not in others]
    return pytest.mark.parametrize("ask", kept, ids=lambda question: question.__name__)


# These give no interval. The laws about values and findings still hold them.
WITHOUT_INTERVAL = ("independence_test", "feature_scores")


def linked(rows=400, seed=0):
    x, z, noise = np.random.default_rng(seed).normal(size=(3, rows))
    return pd.DataFrame({"x": x, "z": z, "y": 0.8 * x + 0.6 * noise})


@functools.cache
def plain(ask):
    return ask(linked())


def test_the_list_holds_every_public_question():
    public = {name: getattr(mienf_tf, name) for name in mienf_tf.__all__}
    asked = {name for name, value in public.items() if inspect.isfunction(value)}
    assert asked | {"selector"} <= {question.__name__ for question in QUESTIONS}


@each_of(QUESTIONS, "independence_test", "drift")
def test_each_finds_the_mi_of_a_gaussian_pair(ask):
    assert plain(ask).mi == pytest.approx(-np.log(0.6), abs=0.12)


@each_of(OF_ROWS)
def test_equal_weights_change_nothing(ask):
    np.testing.assert_allclose(ask(linked().assign(w=7.0), weights="w"), plain(ask), atol=1e-9)


@each_of(OF_ROWS)
def test_the_scale_of_the_weights_changes_nothing(ask):
    table = linked().assign(w=np.random.default_rng(1).uniform(0.5, 2, 400))
    scaled = table.assign(w=100 * table.w)
    np.testing.assert_allclose(ask(scaled, weights="w"), ask(table, weights="w"), atol=1e-4)


@each_of(OF_ROWS)
def test_a_row_of_weight_0_is_as_if_gone(ask):
    wild = linked(100, seed=1).assign(y=lambda table: -9 * table.x, w=0.0)
    table = pd.concat([wild[:50], linked().assign(w=1.0), wild[50:]], ignore_index=True)
    np.testing.assert_allclose(ask(table, weights="w"), plain(ask), atol=1e-9)


@each_of(OF_ROWS, *WITHOUT_INTERVAL)
def test_repeating_each_row_within_its_group_does_not_narrow_the_interval(ask):
    table = linked().assign(g=np.arange(400))
    once, thrice = ask(table, groups="g"), ask(table.loc[table.g.repeat(3)], groups="g")
    assert thrice.high - thrice.low >= 0.95 * (once.high - once.low)


def unrelated_series(seed):
    x, z, y = lfilter([1], [1, -0.97], np.random.default_rng(seed).normal(size=(3, 1500)))
    return pd.DataFrame({"x": x, "z": z, "y": y})


def unrelated_groups(seed, groups=30, size=15):
    rng, group = np.random.default_rng(seed), np.repeat(np.arange(groups), size)
    x, z, y = rng.normal(size=(3, groups))[:, group] + 0.3 * rng.normal(size=(3, len(group)))
    return pd.DataFrame({"x": x, "z": z, "y": y, "g": group})


# At a level of 5%, three findings in ten come once in a hundred times. A question that forgets the
# rows' dependence has eight or more. `drift` cuts the rows by y, which leaves no series.
@each_of(QUESTIONS, "feature_scores", "drift")
def test_unrelated_series_are_seldom_a_finding(ask):
    assert sum(ask(unrelated_series(seed)).is_finding for seed in range(10)) <= 2


# With trials as groups, `transfer_entropy` reads their levels as a flow, as the limits say.
@each_of(QUESTIONS, "feature_scores", "transfer_entropy")
def test_unrelated_levels_of_groups_are_seldom_a_finding(ask):
    assert sum(ask(unrelated_groups(seed), groups="g").is_finding for seed in range(10)) <= 2


@pytest.fixture
def small_samples(monkeypatch):
    monkeypatch.setattr(limits, "FIT_ROWS", 1000)
    monkeypatch.setattr(limits, "MIN_FIT_ROWS", 1000)


@each_of(OF_ROWS, *WITHOUT_INTERVAL)
def test_groups_still_count_beyond_a_subsample(ask, small_samples):
    """Twenty groups are twenty draws, however many rows they have."""
    table = unrelated_groups(0, groups=20, size=200)
    table["y"] = table.x + unrelated_groups(1, groups=20, size=200).y / 2
    found = ask(table, groups="g")
    assert found.high - found.low > (0.08 if ask is questions.drift else 0.2)


@each_of(OF_ROWS, "independence_test")
def test_weights_still_count_beyond_a_subsample(ask, small_samples):
    """The rows that are linked weigh next to nothing."""
    table, is_linked = linked(4000), np.arange(4000) % 2 == 0
    table["y"] = np.where(is_linked, table.x, linked(4000, seed=1).x) + 0.1 * linked(4000, 2).x
    assert abs(ask(table.assign(w=np.where(is_linked, 0.01, 1)), weights="w").mi) < 0.05


@each_of(QUESTIONS, "feature_scores", "drift")
def test_memory_still_counts_beyond_a_subsample(ask, small_samples):
    tables = (
        pd.concat(map(unrelated_series, range(k, 12, 4)), ignore_index=True) for k in range(4)
    )
    assert sum(ask(table).is_finding for table in tables) <= 1


@each_of(QUESTIONS)
def test_another_unit_changes_nothing(ask):
    table = linked().round(2)
    in_cents = table.assign(x=(100 * table.x).round(), z=table.z / 1000 + 5)
    np.testing.assert_allclose(ask(in_cents), ask(table), atol=0.005)


@each_of(QUESTIONS)
def test_float32_changes_nothing(ask):
    np.testing.assert_allclose(ask(linked().astype(np.float32)), plain(ask), atol=0.005)


@each_of(QUESTIONS)
def test_a_constant_column_moves_nothing(ask):
    np.testing.assert_allclose(ask(linked().assign(same=3.0)), plain(ask), atol=0.005)


@each_of(QUESTIONS)
def test_a_constant_column_reads_0(ask):
    found = ask(linked().assign(x=3.0))
    assert not found.is_finding and not abs(found.mi) > 0.02


@each_of(QUESTIONS, *WITHOUT_INTERVAL)
def test_one_more_column_does_not_lower_the_total(ask):
    table = linked()
    table["y"] = np.sin(4 * table.x) + 0.05 * linked(seed=1).x
    more = table.assign(other=linked(seed=2).x)
    assert ask(more).high >= ask(table).low


@each_of(OF_ROWS, *WITHOUT_INTERVAL, "o_information")
def test_an_estimate_lies_in_its_interval_and_under_a_labels_weighted_entropy(ask):
    table = linked()
    table["y"] = (table.y > 0).astype(int)
    table["x"] += 10 * table.y
    weights = np.where(table.y, 0.1, 0.9)
    found = ask(table.assign(w=weights), weights="w")
    # Under `drift` both classes weigh the same.
    share = 0.5 if ask is questions.drift else weights @ table.y / weights.sum()
    assert found.low <= found.mi <= found.high
    assert found.mi <= special.entr([share, 1 - share]).sum() + 0.005


@pytest.mark.parametrize("classes", [2, 60])
def test_an_interval_does_not_start_under_the_lower_bound(classes):
    rng = np.random.default_rng(0)
    label = rng.permutation(np.arange(900) % classes)
    x = 0.5 * rng.normal(size=(classes, 32))[label] + rng.normal(size=(900, 32))
    result = mienf_tf.estimate_mi(x, label, effort="fast")
    assert 0 < result.lower_bound <= result.interval[0] <= result.mi

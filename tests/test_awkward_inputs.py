"""Inputs that break other estimators. "About" is within three standard errors."""

import random

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.linear_model import LinearRegression

from mienf_tf import InputError, estimate_mi
from mienf_tf.data import limits
from tests.support import codes, correlated, dealt

X, Y, E = correlated()
COIN = np.random.default_rng(51).random(2000) < 0.5
SIGN = 2.0 * COIN - 1
POSITIVE = np.random.default_rng(52).lognormal(size=(2, 2000))
PAIRS = np.random.default_rng(53).normal(size=(2, 2000, 16))
CAUCHY = np.random.default_rng(54).normal(size=(2, 2000)) / np.abs(
    np.random.default_rng(55).normal(size=2000)
)
CLASSES = np.random.default_rng(56).integers(40, size=2000)

KNOWN = {
    "integers": ((1000 * X).round().astype(int), (1000 * Y).round().astype(int), 0.511),
    "offset": (X + 1e9, Y + 1e9, 0.511),
    "huge": (X * 1e6, Y * 1e6, 0.511),
    "tiny": (X * 1e-30, Y * 1e30, 0.511),
    "exponential": (np.exp(5 * X), Y, 0.511),
    "one outlier": (np.r_[1e7, X[1:]], Y, 0.511),
    "sorted": (np.sort(X), Y[np.argsort(X)], 0.511),
    "nearly equal": (X, X + 0.001 * E, 6.908),
    "two lumps": (SIGN + 0.05 * X, SIGN + 0.05 * X + 0.1 * E, 0.80),
    "parabola": (X, X**2 + 0.5 * E, 0.803),
    "rounded": (X.round(), Y.round(), 0.394),
    "finely rounded": (X.round(1), Y.round(1), 0.510),
    "coin as numbers": (SIGN + E, COIN.astype(int), 0.337),
    "coin as booleans": (SIGN + E, COIN, 0.337),
    "coin as words": (SIGN + E, np.where(COIN, "heads", "tails"), 0.337),
    "coin as categories": (pd.Series(pd.Categorical(np.where(COIN, "a", "b"))), SIGN + E, 0.337),
    "equal coins": (COIN, COIN, 0.693),
    "shared zeros": (COIN * POSITIVE[0], COIN * POSITIVE[1], 0.693),
    "class numbers": (
        CLASSES,
        np.random.default_rng(0).permutation(40)[CLASSES] % 2 * 2 + E,
        0.337,
    ),
    "mixed side": (
        pd.DataFrame({"word": np.where(COIN, "a", "b"), "g": X}),
        np.c_[Y, SIGN + E],
        0.848,
    ),
    "cauchy": (*CAUCHY, 0.224),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_known_answer(name):
    x, y, truth = KNOWN[name]
    result = estimate_mi(x, y)
    assert result.mi == pytest.approx(truth, abs=0.07 if truth > 0.8 else 0.05)
    assert not result.warnings
    coded = dealt(x, y).preprocessor.codings
    scored = result.model.predict((coded["x"].raw, coded["y"].raw), verbose=0)
    assert scored.mean() == pytest.approx(truth, abs=0.1)


def test_heaped_values_are_neither_atoms_nor_an_exact_relation():
    heaped = np.where(np.random.default_rng(57).random(2000) < 0.8, X.round(), X.round(2)).clip(
        -2, 2
    )
    result = estimate_mi(heaped, Y)
    assert 0.35 < result.mi < 0.5 and "inflated_column" not in codes(result.notes)


def test_real_tables():
    study = load_diabetes(as_frame=True, scaled=False)
    linear = (
        -np.log1p(-LinearRegression().fit(study.data, study.target).score(study.data, study.target))
        / 2
    )
    assert estimate_mi(study.data, study.target).mi == pytest.approx(linear, abs=0.1)
    low, high = estimate_mi(*load_breast_cancer(return_X_y=True), effort="fast").interval
    assert 0.4 < low < high <= np.log(2)


def test_sixteen_pairs():
    assert estimate_mi(PAIRS[0], 0.5 * PAIRS[0] + 0.75**0.5 * PAIRS[1]).mi == pytest.approx(
        2.301, abs=0.14
    )


def test_containers_and_repeats_give_one_number_and_leave_random_state_alone():
    states = np.random.get_state()[1].copy(), random.getstate()
    forms = [
        np.asarray,
        np.asarray,
        lambda v: v[:, None],
        list,
        pd.Series,
        pd.DataFrame,
        tf.constant,
    ]
    assert len({estimate_mi(form(X), form(Y)).mi for form in forms}) == 1
    assert (np.random.get_state()[1] == states[0]).all() and random.getstate() == states[1]


@pytest.mark.parametrize(
    ("extra", "code"),
    [
        (np.ones(2000), "constant_column"),
        (2 * X, "redundant_column"),
        (np.exp(X), "redundant_column"),
        (np.arange(2000), "identifier_column"),
        ([f"p{n}" for n in range(2000)], "identifier_column"),
    ],
)
def test_a_useless_column_is_named_and_left_out(extra, code):
    result = estimate_mi(pd.DataFrame({"g": X, "extra": extra}), Y)
    assert result.mi == estimate_mi(X, Y).mi
    assert codes(result.notes) == [code] and "'extra'" in result.notes[0]


def test_a_constant_side_has_no_information():
    assert estimate_mi(np.ones(2000), Y).mi == pytest.approx(0, abs=1e-12)
    assert estimate_mi(np.ones(50), np.zeros(50)).mi == 0


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (X, X),
        (X, np.exp(X)),
        (X, X**2),
        (np.cos(3 * X), np.sin(3 * X)),
        (np.c_[X, E], X - E),
        (np.c_[X, E], X * E),
        (PAIRS[0], np.c_[np.sin(PAIRS[0, :, 3]), E]),
        (COIN * POSITIVE[0],) * 2,
    ],
)
def test_an_exact_relation_is_unbounded(x, y):
    result = estimate_mi(x, y)
    assert result.mi == result.interval[1] == np.inf and 0 <= result.interval[0] < np.inf
    assert codes(result.warnings) == ["unbounded"] and "unbounded" in str(result)
    assert result.to_dict()["mi"] is None


@pytest.mark.parametrize(
    ("x", "y", "code"),
    [
        (X[:200], E[:200], None),
        (X[:200].repeat(10), E[:200].repeat(10), "repeated_rows"),
        (np.tile(X[:200], 10), np.tile(E[:200], 10), "repeated_rows"),
        (np.c_[X, Y][:200].repeat(10, axis=0), E, "repeated_values"),
        (*np.random.default_rng(58).normal(size=(2, 500, 20)), None),
    ],
)
def test_independence_reads_as_zero(x, y, code):
    result = estimate_mi(x, y, effort="fast")
    assert 0 <= result.mi < 0.03 and result.interval[0] == 0 < result.interval[1]
    assert set(codes(result.notes + result.warnings)) - {"rounded_column"} == {code} - {None}


def test_repeats_do_not_narrow_the_interval():
    once, tenfold = (
        estimate_mi(X[:200], Y[:200]),
        estimate_mi(X[:200].repeat(10), Y[:200].repeat(10)),
    )
    assert tenfold.interval == once.interval and len(tenfold.pmi) == 2000


def test_missing_values_are_counted_and_can_be_dropped():
    x = pd.Series(X, name="dose")
    x[[3, 5]], x[8] = np.nan, np.inf
    with pytest.raises(InputError, match="3 in 'dose'"):
        estimate_mi(x, Y)
    result = estimate_mi(x, Y, missing="drop")
    assert result.mi == pytest.approx(0.511, abs=0.05) and "3 of 2,000" in result.notes[0]
    assert np.flatnonzero(np.isnan(result.pmi)).tolist() == [3, 5, 8]


@pytest.mark.parametrize(
    ("x", "y", "options", "cause"),
    [
        (pd.DataFrame({"gap": X * np.nan}), Y, {"missing": "drop"}, "Every value of 'gap'"),
        (X[:5], Y[:5], {}, "Too few rows: there are 5"),
        ([], [], {}, "Too few rows"),
        (X, Y[:-1], {}, "x has 2,000 and y has 1,999"),
        (pd.Series(X), pd.Series(Y)[::-1], {}, "indexes differ"),
        ([*X[:-1], "oops"], Y, {}, "row 1999 has 'oops'"),
        (["a", "b", None] * 20, X[:60], {}, "20 in 'x'"),
        ([f"p{n}" for n in range(2000)], Y, {}, "identifier"),
        ([[1, 2], [3]], Y, {}, "differ in length"),
        (X, None, {}, "y is missing"),
        (np.zeros((30, limits.MAX_COLUMNS + 1), np.int8), Y[:30], {}, "limit is 200,000"),
        (np.arange(9000) % 3000, np.arange(9000) // 3, {"discrete": True}, "over 2,000 classes"),
        (X, Y, {"discrete": ["dose"]}, "'dose'"),
        (X, Y, {"base": "cauchy"}, "base must be one of"),
        (X, COIN, {"base": "student"}, "discrete"),
        (X, Y, {"flow": "glow"}, "Glow needs"),
        (X, Y, {"seed": -1}, "seed"),
        (X, Y, {"missing": "fill"}, "missing must be"),
    ],
)
def test_refusals_name_the_cause(x, y, options, cause):
    with pytest.raises(InputError, match=cause):
        estimate_mi(x, y, **options)


def test_more_columns_than_rows_is_warned_of():
    result = estimate_mi(*np.random.default_rng(59).normal(size=(2, 40, 60)), effort="fast")
    assert "too_few_rows" in codes(result.warnings) and result.mi < 0.3


def test_the_user_can_overrule_the_reading_of_a_column():
    frame = pd.DataFrame({"few": X.round(), "many": (10 * E).round()})
    assert list(dealt(frame, Y).x.coding.labels) == [0]
    assert list(dealt(frame, Y, discrete=["many"]).x.coding.labels) == [0, 1]
    assert list(dealt(frame, Y, discrete={"x": {"few": False, 1: True}}).x.coding.labels) == [1]


def test_five_million_rows_are_fitted_on_a_sample_and_all_read():
    x, y, _ = correlated(5_000_000)
    result = estimate_mi(x, y)
    assert result.mi == pytest.approx(0.5108, abs=0.0015) and result.stderr < 0.001
    assert len(result.pmi) == 5_000_000 and codes(result.notes) == ["sampled_rows"]

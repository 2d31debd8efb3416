import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.signal import lfilter

from experiments.tasks.mixed_table import mixed_table
from mienf_tf import (
    InputError,
    estimate_mi,
    feature_scores,
    independence_test,
    pairwise_mi,
    rank_features,
)
from mienf_tf.engine.families import smoothed_table
from tests.support import assert_stored_whole, correlated, python

pytestmark = pytest.mark.filterwarnings("ignore:Doubtful")
X, Y, E = correlated()


def one(x, y, **options):
    return rank_features(pd.DataFrame({"x": x}), y, **options).iloc[0]


@pytest.mark.parametrize("classes", [False, True])
def test_scores_match_quadrature(classes):
    table = mixed_table(4000, 72, np.random.default_rng(3), classes=classes)
    found = rank_features(table.x, table.y).sort_index()
    assert np.abs(found.mi - table.truth).max() < 0.04
    assert np.mean((found.low <= table.truth) & (table.truth <= found.high)) >= 0.88


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (X, X**2 + E),
        (np.maximum(X, 0), Y.round()),
        (np.digitize(X, [-1, 0, 1]), Y),
        (pd.Categorical(np.digitize(X, [-1, 0, 1])), Y > 0),
    ],
    ids=["numbers", "ties", "counts", "labels"],
)
def test_the_numbers_of_a_table_are_those_of_the_model(x, y, monkeypatch, tmp_path):
    monkeypatch.setattr("mienf_tf.engine.families.table.FAMILIES", [smoothed_table.offers])
    monkeypatch.setattr("mienf_tf.engine.families.table.PLAIN", [smoothed_table.offers])
    result = estimate_mi(x, y, effort="fast")
    assert result.base == "smoothed table"
    assert one(x, y).mi == pytest.approx(result.mi, abs=0.003)
    rows = {"x": np.asarray(x, float)[:, None], "y": np.asarray(y, float)[:, None]}
    assert_stored_whole(result.model, rows, tmp_path)


def test_what_cells_hide_is_found():
    assert one(X, X + 0.01 * E).mi == pytest.approx(np.log(100), abs=0.1)
    assert one(X, np.exp(X)).mi == np.inf
    ripple = one(X, np.sin(40 * X) + 0.3 * E)
    assert ripple.mi > 0.5 or "unexplained_dependence" in ripple.warnings
    rng = np.random.default_rng(0)
    codes, effects = rng.integers(100, size=2000), rng.permutation(np.linspace(-1.5, 1.5, 100))
    truth = stats.differential_entropy(np.repeat(effects, 3000) + rng.normal(size=300_000))
    found = one(10_000 + 7 * codes, effects[codes] + E, test=True)
    assert found.mi == pytest.approx(truth - stats.norm.entropy(), abs=0.05)
    assert found.p_value == 0.001


@pytest.mark.parametrize("rows", [2000, 10_000])
def test_separate_cases_keep_their_frequencies_and_tell_no_more_than_a_labels_entropy(rows):
    rng = np.random.default_rng(0)
    rates, shares = np.sort(rng.uniform(5, 30, 60)).round(2), stats.expon.pdf(range(60), scale=12)
    drawn = rng.choice(60, rows, p=shares / shares.sum())
    truth, grades = stats.entropy(shares.reshape(30, 2).sum(axis=1)), (drawn // 2).astype(str)
    assert "uneven_repeats" in one(grades, rates[drawn]).warnings
    ranked = one(grades, rates[drawn], groups=np.arange(rows))
    alone = estimate_mi(grades, rates[drawn], groups=np.arange(rows), effort="fast")
    assert ranked.rows == alone.rows == rows
    for mi, low, high in (ranked[["mi", "low", "high"]], (alone.mi, *alone.interval)):
        assert low < truth < high and truth - 0.15 < mi < truth + 0.05
    assert ranked.high < truth + 0.1


@pytest.mark.parametrize("law", [stats.geom(1 / 8), stats.zipfian(1.7, 60)], ids=["join", "heaps"])
def test_uneven_repeats_invent_nothing_and_are_never_dropped_in_silence(law):
    rng = np.random.default_rng(0)
    rows = rng.permutation(np.arange(600).repeat(law.rvs(600, random_state=rng)))
    table = pd.DataFrame(rng.normal(size=(600, 3))[rows], columns=["a", "b", "y"])
    alone, tested = estimate_mi(table.a, table.y), independence_test(table.a, table.y)
    assert alone.mi < 0.02 and tested.p_value > 0.01
    assert all("uneven_repeats" in [w.code for w in each.warnings] for each in (alone, tested))
    for columns in (table, table.assign(fresh=rng.normal(size=len(table)))):
        with pytest.warns(UserWarning, match="some repeat far more often"):
            ranking = rank_features(columns, "y", test=True)
        assert ranking.mi.max() < 0.02 and ranking.p_value.min() > 0.01
        assert all("uneven_repeats" in codes for codes in ranking.warnings[["a", "b"]])
    assert "uneven_repeats" in rank_features(table, "y", given="b").warnings["a"]
    resampled = rng.normal(size=(2, 2000))[:, rng.integers(2000, size=6000)]
    assert not one(*resampled).warnings
    separate = rank_features(table, "y", groups=np.arange(len(table)), effort="fast")
    assert (separate.rows == len(table)).all()


def test_repeated_rows_and_series_invent_nothing():
    assert one(np.repeat(X[:200], 10), np.repeat(E[:200], 10)).mi < 0.03
    walks = one(np.cumsum(X), np.cumsum(E))
    assert walks.low == 0 and "serial_dependence" in walks.warnings


def test_sparse_input_is_never_made_dense(monkeypatch):
    counts = np.random.default_rng(0).poisson(0.1 + np.outer(X > 0, [0, 0.5, 2]))
    expected = feature_scores(counts, X > 0)
    monkeypatch.setattr(sparse.csr_matrix, "toarray", None)
    np.testing.assert_array_equal(feature_scores(sparse.csr_matrix(counts), X > 0), expected)
    assert expected[0] < 0.002 < expected[1] < expected[2]


def test_jobs_change_no_answer(capsys):
    table = mixed_table(600, 12, np.random.default_rng(0), classes=False)
    alone, shared = (pairwise_mi(table.x, n_jobs=count, verbose=True) for count in (None, 2))
    assert alone.equals(shared) and alone.attrs == shared.attrs
    assert "78 of 78 estimates, 00:00 left" in capsys.readouterr().err
    assert rank_features(*table[:2], test=True, n_jobs=-1).equals(
        rank_features(*table[:2], test=True)
    )
    with pytest.raises(InputError, match="`n_jobs` must be"):
        pairwise_mi(table.x, n_jobs=0)
    with pytest.raises(InputError, match="missing"):
        pairwise_mi(np.where(table.x > 3, np.nan, table.x), n_jobs=2)


@pytest.mark.parametrize("rows", ["independent", "series", "groups"])
def test_p_values_keep_their_level(rows):
    rng, options = np.random.default_rng(1), {}
    table = rng.normal(size=(400, 301))
    if rows == "series":
        table = lfilter([1], [1, -0.8], table, axis=0)
    if rows == "groups":
        options = {"groups": np.arange(400) // 10}
        table += rng.normal(size=(40, 301))[options["groups"]]
    table[:, 1::3] = table[:, 1::3].round()
    found = rank_features(table, 0, test=True, **options)
    assert 0.015 < np.mean(found.p_value <= 0.05) < 0.09


def test_a_lone_finding_survives_the_correction():
    table = np.random.default_rng(0).normal(size=(300, 500))
    found = rank_features(table, table[:, 7] ** 2 + E[:300], test=True)
    assert list(found) == [
        "mi",
        "low",
        "high",
        "warnings",
        "p_value",
        "q_value",
        "rows",
        "uncertainty_coefficient",
    ]
    assert found.index[found.q_value < 0.02].tolist() == [7]
    np.testing.assert_allclose(found.q_value, stats.false_discovery_control(found.p_value))


def test_the_command_ranks_without_tensorflow(tmp_path):
    pd.DataFrame({"a": X, "b": Y, "c": E}).to_csv(path := tmp_path / "t.csv", index=False)
    done = python("-X", "importtime", "-m", "mienf_tf", "rank", path, "--target=a", "--test")
    assert done.stdout.splitlines()[1].startswith("b,0.5") and "q_value" in done.stdout
    assert "pandas" in done.stderr and "tensorflow" not in done.stderr


def test_the_diagonal_is_the_entropy():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"die": rng.integers(6, size=2000), "many": rng.integers(2000, size=2000)})
    found = pairwise_mi(table)
    assert found.die.die == pytest.approx(np.log(6), abs=0.005)
    assert found.attrs["high"][1][1] > np.log(2000) - 0.2 and found.attrs["warnings"][1][1]

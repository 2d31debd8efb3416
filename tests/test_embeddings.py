"""Much MI in many directions: wide sides, probes, and what the rows cannot bound."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mienf_tf
from experiments.tasks import embeddings
from mienf_tf import Result, estimate_mi
from mienf_tf.numerics import clusters, discriminants, log_determinants
from mienf_tf.scorers.densities import StudentPairs, Tridiagonal
from tests.support import codes

RNG = np.random.default_rng


def assert_near(found, truth, share=0.05):
    assert found.mi == pytest.approx(truth, rel=share)
    low, high = found.interval
    assert low - 0.01 * truth < truth < high + 0.01 * truth
    assert high - low < truth / 4


@pytest.mark.parametrize("size", [(1500, 64, 12), (2000, 150, 120)])
@pytest.mark.parametrize("draw", [embeddings.plain, embeddings.warped, embeddings.heavy])
def test_an_embedding_against_its_noisy_copy(draw, size):
    x, y, truth = draw(*size, RNG(3))
    assert_near(found := estimate_mi(x, y), truth)
    assert not found.warnings


def test_clusters_with_covariances_of_their_own():
    rng, cluster = RNG(0), np.arange(4000) % 4
    spreads, centres = rng.lognormal(0, 0.4, (4, 80)), 3 * rng.normal(size=(4, 80))
    x = centres[cluster] + spreads[cluster] * rng.normal(size=(4000, 80))
    found = estimate_mi(x, x + rng.normal(size=x.shape), order="independent")
    assert_near(found, np.log1p(spreads**2).sum(axis=1).mean() / 2 + np.log(4))


def test_sides_with_scales_of_their_own():
    x, y, truth = embeddings.plain(3000, 100, 15, rng := RNG(0))
    x, y = (side / np.sqrt(rng.chisquare(4, (3000, 1))) for side in (x, y))
    assert estimate_mi(x, y, effort="fast").mi == pytest.approx(truth, rel=0.08)


@pytest.mark.parametrize("options", [{"base": "tridiagonal"}, {"base": "gaussian"}])
def test_the_right_model_by_name_gets_the_same_correction(options):
    x, y, truth = embeddings.plain(2000, 150, 6, RNG(0))
    assert_near(found := estimate_mi(x, y, flow="linear", **options), truth)
    assert found.base == options["base"]


def test_unrelated_wide_sides_with_heavy_tails_read_0():
    rng = RNG(0)
    x, y = rng.normal(size=(2, 1500, 100)) / np.sqrt(rng.chisquare(3, (2, 1500, 1)))
    found = estimate_mi(x, y, effort="fast")
    assert found.mi < 0.05 and found.interval[0] == 0


def test_rows_in_groups_do_not_pass_for_dependence():
    rng, who = RNG(0), np.repeat(np.arange(600), 4)
    x, y, truth = embeddings.plain(600, 48, 5, rng)
    x, y = (side[who] + 0.1 * side.std() * rng.normal(size=(2400, 48)) for side in (x, y))
    assert estimate_mi(x, y, groups=who, effort="fast").mi == pytest.approx(truth, abs=0.5)


def test_curved_features_of_a_few_coordinates_are_not_counted_twice():
    rng = RNG(0)
    a, b, truth = mienf_tf.datasets.gaussian(3000, dim=3, mi=7.5)
    x, y = (np.sin(v @ rng.normal(size=(3, 100)) + rng.normal(size=100)) for v in (a, b))
    found = estimate_mi(x + 0.01 * rng.normal(size=x.shape), y + 0.01 * rng.normal(size=y.shape))
    assert found.mi < 1.1 * truth


def test_a_gaussian_that_cannot_tell_its_own_error_gives_way_to_a_code():
    x, y, truth = mienf_tf.datasets.embed(
        mienf_tf.datasets.gaussian(4000, dim=4, mi=2.0), width=128
    )
    found = estimate_mi(x, y, effort="fast")
    assert found.mi == pytest.approx(truth, rel=0.1) and found.interval[1] < 1.5 * truth


def test_conditional_mi_passes_the_log_of_the_rows():
    x, y, truth = mienf_tf.datasets.gaussian(1000, dim=20, mi=30.0)
    z = RNG(1).normal(size=(1000, 20))
    found = estimate_mi(np.tanh((x + z) / 3), (y - z) ** 3, given=z, effort="fast")
    assert found.mi == pytest.approx(truth, rel=0.03)


def test_given_may_be_as_wide_as_x():
    x, y, truth = embeddings.plain(3000, 100, 10, rng := RNG(0))
    z = rng.normal(size=(3000, 100))
    assert_near(estimate_mi(x + z / 5, y + z / 5, given=z), truth)


@pytest.mark.parametrize("size", [(3000, 200, 3, 2), (4000, 384, 26, 3), (4000, 100, 200, 3.5)])
def test_a_probe(size):
    x, label, truth = embeddings.probe(*size, RNG(2))
    found = estimate_mi(x, label)
    assert found.mi == pytest.approx(truth, abs=0.05, rel=0.05)
    assert found.interval[0] < truth < found.interval[1]
    assert estimate_mi(label, x).mi == pytest.approx(found.mi, abs=0.02)


def test_a_probe_given_another_embedding():
    x, label, truth = embeddings.probe(3000, 100, 5, 1.5, rng := RNG(0))
    noise = x.std() * rng.normal(size=x.shape)
    assert estimate_mi(x + noise, label, given=x).mi < 0.03
    assert estimate_mi(x, label, given=noise).mi == pytest.approx(truth, abs=0.06)


def test_a_probe_does_not_hide_what_no_line_can_see():
    x = RNG(0).normal(size=(2000, 100))
    found = estimate_mi(x, x[:, 3] * x[:, 40] > 0, effort="fast")
    assert found.mi > 0.5


def test_with_fewer_rows_than_columns_the_upper_end_is_open():
    x, y, truth = embeddings.plain(300, 384, 30, RNG(0))
    found = estimate_mi(x, y, effort="fast")
    assert 5 < found.interval[0] < truth and found.interval[1] == math.inf
    assert "at_least" in codes(found.warnings) and "at least" in repr(found).splitlines()[0]
    stored = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert Result.from_dict(stored).interval == found.interval
    with pytest.warns(UserWarning):
        compared = mienf_tf.compare({"a": x[:, :3], "b": x}, y, effort="fast")
    assert compared.difference_high["b"] == math.inf and np.isfinite(compared.difference["b"])
    assert mienf_tf.plots.comparison(compared).axes


def test_what_stored_rows_cap_is_never_a_value():
    x, z, noise = RNG(0).normal(size=(3, 300))
    table = pd.DataFrame({"x": x, "z": z, "y": x * z + 1e-4 * noise})
    truth = np.mean(np.log(np.abs(z) / 1e-4))
    with pytest.warns(UserWarning):
        ranked = mienf_tf.rank_features(table, "y", given="z").loc["x"]
    found = estimate_mi(x, table.y, given=z, effort="fast")
    assert ranked.high == found.interval[1] == math.inf and found.mi < truth
    assert "at_least" in ranked.warnings and "at_least" in codes(found.warnings)


def test_a_time_limit_does_not_count_rows_that_the_model_saw():
    x, y, truth = embeddings.plain(6000, 200, 10, RNG(0))
    found = estimate_mi(x, y, time_limit=1)
    assert found.mi == pytest.approx(truth, rel=0.05)


def test_a_data_loader_is_told_what_to_pass():
    loader = type("DataLoader", (), {"dataset": [], "batch_sampler": None})()
    with pytest.raises(mienf_tf.InputError, match=r"DataLoader.*torch\.cat"):
        estimate_mi(loader)


def test_progress_shows_the_share_done_and_the_time_left(capsys):
    estimate_mi(*mienf_tf.datasets.gaussian(500)[:2], verbose=True)
    assert "%, 00:0" in capsys.readouterr().err


def test_the_debiased_log_determinant_is_unbiased():
    rng, fold, found = RNG(0), np.arange(200) % 5, []
    for _ in range(200):
        z, x, noise = rng.normal(size=(3, 200, 15))
        rows = np.hstack([z, x + z, x + noise - z])
        found.append(log_determinants.mutual_information(rows, fold, (15, 15)).nats)
    assert np.mean(found) == pytest.approx(15 * np.log(2) / 2, abs=3 * stats.sem(found))


def test_unequal_covariances_match_their_divergence():
    rng, cluster = RNG(0), np.arange(6000) % 2
    variances = 1 + 0.2 * np.array([1, -1])[cluster, None]
    found = clusters.unequal_covariances(rng.normal(size=(6000, 100)) * variances**0.5, cluster)
    assert found == pytest.approx(-100 * np.log(1.2 * 0.8) / 4, rel=0.1)


def test_the_bootstraps_mi_of_two_classes_is_that_of_quadrature():
    mi, loss = discriminants.learning_loss(
        np.array([[1.0], [-1.0]]), np.full(2, 0.5), 5, 1e6, RNG(0)
    )
    exact = np.log(2) + stats.norm(1).expect(lambda v: special.log_expit(2 * v))
    assert mi == pytest.approx(exact, abs=0.01) and loss < 0.002


def test_student_pairs_are_scipys_student():
    pairs, rows = Tridiagonal(np.array([1.0, 0.2]), 2, 3), RNG(0).normal(size=(20, 5))
    scatter = np.eye(5)
    scatter[[0, 1, 2, 3], [2, 3, 0, 1]] = np.tile(np.sqrt(-np.expm1(-2 * pairs.pair_mi)), 2)
    logs = StudentPairs(pairs, 4.0).logs(rows[:, :2], rows[:, 2:])
    np.testing.assert_allclose(
        np.sum(logs, axis=0), stats.multivariate_t.logpdf(rows, None, scatter, 4)
    )

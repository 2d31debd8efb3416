import json

import keras
import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
import tensorflow_probability as tfp
from scipy import special, stats

from mienf_tf import Result, bases, datasets, distributions, estimate_mi, flows
from mienf_tf.baselines import bounds
from mienf_tf.engine.checks import training
from mienf_tf.numerics import cca
from mienf_tf.training import schedule
from tests.support import codes, correlated

X, Y, E = correlated(5000)
SIGN = np.sign(E)


@pytest.mark.parametrize(
    ("sampler", "dim", "base"),
    [
        (datasets.uniform, 2, "tridiagonal"),
        (datasets.smoothed_uniform, 32, "smoothed_uniform"),
        (datasets.student, (3, 5), "student"),
        (datasets.arcsinh_student, 8, "student"),
    ],
)
def test_ten_nats_through_the_right_base(sampler, dim, base):
    result = estimate_mi(*sampler(5000, dim=dim, mi=10.0, seed=3)[:2])
    assert result.mi == pytest.approx(10, abs=0.2) and not result.warnings
    assert result.base == base and sum(trial.chosen for trial in result.candidates) == 1


@pytest.mark.parametrize("base", ["tridiagonal", "gaussian", "student", "mixture", "product"])
def test_each_named_base_reads_a_gaussian(base):
    result = estimate_mi(*datasets.gaussian(3000, dim=(2, 3), mi=1.0)[:2], base=base, effort="fast")
    assert result.mi == pytest.approx(1, abs=0.07) and result.base.startswith(base)
    assert result.model.mutual_information() == pytest.approx(1, abs=0.07)


def test_the_fast_effort_warns_where_it_skips_training():
    x, y, _ = datasets.gaussian(2000, dim=2, mi=1.0)
    assert not estimate_mi(x, y, effort="fast").warnings
    turned = (x @ [1, 1j]) * np.exp(2j * np.sum(x**2, axis=1))
    result = estimate_mi(np.c_[turned.real, turned.imag], y, effort="fast")
    assert "cut_short" in codes(result.warnings)


def test_training_moves_a_nonlinear_mix_toward_the_truth():
    x, y, truth = datasets.gaussian(5000, dim=2, mi=2.0)
    x[:, 1] += 1.5 * np.sin(2 * x[:, 0])
    y[:, 0] += y[:, 1] ** 2
    start = estimate_mi(x, y, base="tridiagonal", flow="linear", effort="fast")
    trained = estimate_mi(x, y, base="tridiagonal", flow="realnvp")
    assert start.mi < truth - 0.6 and "unexplained_dependence" in codes(start.warnings)
    assert trained.mi == pytest.approx(truth, abs=0.15)


def test_a_swirl_is_undone_by_training_though_a_mixture_looks_right():
    x, y, truth = datasets.gaussian(2600, dim=2, mi=1.0)
    turned = (x[:, 0] + 1j * x[:, 1]) * np.exp(0.4j * np.sum(x**2, axis=1))
    result = estimate_mi(np.c_[turned.real, turned.imag], y)
    assert result.mi == pytest.approx(truth, abs=0.08)


def test_rotated_independent_pairs_are_unmixed():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 3000, 2))
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    result = estimate_mi(x @ turn, (x**2 + 0.5 * noise) @ turn.T, effort="fast", flow="linear")
    assert result.mi == pytest.approx(2 * 0.803, abs=0.1)


def test_a_gaussian_base_that_says_too_little_warns():
    y = SIGN * X + 0.2 * np.roll(E, 1)
    blind = estimate_mi(X, y, base="gaussian")
    assert blind.mi < 0.2 and "unexplained_dependence" in codes(blind.warnings)
    assert float(blind.misfit.joint) > 0.5 > float(blind.misfit.x)
    assert estimate_mi(X, y).mi == pytest.approx(1.055, abs=0.05)


@pytest.mark.parametrize(("rows", "frequency"), [(200, 3), (300, 6)])
def test_a_fine_curve_is_read_from_few_rows(rows, frequency):
    x, _, noise = correlated(400_000)
    y = np.sin(frequency * x) + 0.3 * noise
    truth = stats.differential_entropy(y) - stats.norm(0, 0.3).entropy()
    found = [estimate_mi(x[k * rows :][:rows], y[k * rows :][:rows]).mi for k in range(3)]
    assert np.mean(found) == pytest.approx(truth, abs=0.12)


def test_a_curve_too_fine_to_follow_is_warned_of():
    x, _, noise = correlated(2000)
    assert "unexplained_dependence" in codes(estimate_mi(x, np.sin(40 * x) + 0.3 * noise).warnings)


class FixedShape(bases.Base):
    """A user's base, from stock TFP parts."""

    def create_weights(self):
        self.slope = self.new_weight("slope", 0.5)

    def distribution(self, given=None):
        rho, tfd = tf.tanh(self.slope.value), tfp.distributions
        scale = tf.stack([[1, 0], [rho, tf.sqrt(1 - rho**2)]])
        standard = tfd.MultivariateNormalDiag(tf.zeros(1, tf.float64))
        return distributions.Paired(
            tfd.MultivariateNormalTriL(scale_tril=scale), standard, standard
        )


def test_a_users_base_is_trained_and_its_misfit_marginal_is_warned_of():
    assert estimate_mi(X, Y, base=FixedShape(), flow="linear").mi == pytest.approx(0.511, abs=0.04)
    lumps = SIGN + 0.05 * X
    result = estimate_mi(lumps, lumps + 0.1 * np.roll(E, 1), base=FixedShape(), flow="linear")
    assert result.mi > 1.5 and "marginal_misfit" in codes(result.warnings)
    assert 0.5 < result.lower_bound < 0.8  # the truth, which the wrong model does not spoil


def test_the_entropy_bound_is_positive_only_for_a_base_worse_than_a_gaussian():
    assert estimate_mi(X, Y, base="smoothed_uniform").misfit.entropy_bound > 0.3
    assert estimate_mi(*datasets.student(3000, df=3)[:2]).misfit.entropy_bound is None


@pytest.mark.parametrize(
    ("losses", "out_of_steps", "trouble"),
    [
        ([3, 2, np.nan], False, "diverged"),
        ([4, 3, 2.5, 2.2, 2], True, "not_converged"),
        ([4, 2, 2, 2, 2], True, None),
    ],
)
def test_trouble_in_training_becomes_a_warning(losses, out_of_steps, trouble):
    found = schedule.trouble(np.array(losses, float), out_of_steps=out_of_steps)
    assert codes(training.about({found})) == [trouble] * bool(trouble)


def test_the_correction_is_unbiased_for_a_wide_gaussian():
    rng, rows, size = np.random.default_rng(0), 120, 15
    share, found = cca.optimism(size, size, rows), []
    for _ in range(300):
        z = rng.normal(size=(rows, 2 * size))
        training = held = 0.0
        for part, sign in ((z, 1), (z[:, :size], -1), (z[:, size:], -1)):
            covariance, mean = np.cov(part.T, bias=True), part.mean(axis=0)
            precision, log_det = np.linalg.inv(covariance), np.linalg.slogdet(covariance)[1]
            training -= sign * log_det / 2
            held -= sign * (log_det + np.trace(precision) + mean @ precision @ mean) / 2
        found.append(share * training + (1 - share) * held)
    assert np.mean(found) == pytest.approx(0, abs=0.01) and share > 0.6


def test_the_interval_covers_at_two_hundred_rows():
    pairs = (correlated(200, seed)[:2] for seed in range(20))
    found = [estimate_mi(*pair, effort="fast").interval for pair in pairs]
    assert sum(low < 0.5108 < high for low, high in found) >= 17
    assert np.median(np.diff(found)) / 2 < 3 * 0.8 / 200**0.5


def test_the_bounds_are_tight_where_they_should_be():
    rng = np.random.default_rng(0)
    p, q = (tf.constant(rng.normal(mean, 1, 200_000) - 0.5) for mean in (1, 0))
    assert [float(bounds.donsker_varadhan(p, q)), float(bounds.nwj(p, q))] == pytest.approx(
        [0.5] * 2, abs=0.01
    )
    assert 0.3 < bounds.nishiyama(p, q) < 0.5
    coins = (tf.constant(np.arange(10) < heads, tf.float64) for heads in (7, 2))
    assert float(bounds.nishiyama(*coins)) == pytest.approx(
        special.rel_entr([0.7, 0.3], [0.2, 0.8]).sum()
    )


def test_the_result_reads_as_number_text_json_and_html():
    result = estimate_mi(pd.DataFrame({"<b>$": 1.0, "g": X}), Y)
    assert float(result) == result.mi and result.bits == pytest.approx(result.mi / np.log(2))
    assert result.correlation == pytest.approx(0.8, abs=0.02) and f"{result.mi:.3f} nats" in str(
        result
    )
    assert result.pmi.mean() == pytest.approx(result.mi, abs=0.01)
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert Result.from_dict(stored).to_dict() == stored


def test_a_later_estimate_leaves_an_earlier_model_alone():
    options = {"flow": flows.Spline(knots=5), "effort": "fast"}
    first = estimate_mi(X, Y, **options)
    before = first.model((X, Y)).numpy()
    estimate_mi(X, E, **options)
    np.testing.assert_array_equal(first.model((X, Y)), before)
    assert estimate_mi(X, Y, **options).mi == first.mi


def test_a_results_model_trains_on_with_stock_fit():
    model = estimate_mi(X, Y).model
    model.compile(keras.optimizers.Adam(1e-4))
    assert model.fit(X, Y, verbose=0).history["mi"][0] == pytest.approx(0.511, abs=0.04)


def test_progress_goes_to_standard_error_when_asked(capsys):
    estimate_mi(X, Y)
    assert capsys.readouterr() == ("", "")
    estimate_mi(X, Y, verbose=True)
    assert "Fitting" in capsys.readouterr().err


def test_no_fold_is_left_with_an_unlucky_start_on_a_cross():
    grid, step = np.linspace(-8, 8, 801, retstep=True)
    given_x = sum(stats.norm.pdf(grid[:, None], sign * grid, 0.2) for sign in (1, -1)) / 2
    weights = stats.norm.pdf(grid) * step
    truth = step * (special.entr(given_x @ weights).sum() - special.entr(given_x).sum(0) @ weights)
    for seed in range(3):
        x, sign, noise = np.random.default_rng(seed).normal(size=(3, 4000))
        result = estimate_mi(x, np.sign(sign) * x + 0.2 * noise, seed=seed)
        assert result.mi == pytest.approx(truth, abs=0.05)

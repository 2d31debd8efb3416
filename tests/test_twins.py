"""Where a formula stands twice, the two agree."""

import dataclasses

import lightgbm
import numpy as np
import pytest
import tensorflow as tf

from mienf_tf import bases, flows
from mienf_tf.baselines import bounds
from mienf_tf.bases.over_rows import OverRows
from mienf_tf.distributions import Elliptical
from mienf_tf.engine.checks import divergence
from mienf_tf.flows.kernel import KernelMap
from mienf_tf.model import assembly
from mienf_tf.model.earlier_layers import Shear
from mienf_tf.numerics import em, kernel, splines
from mienf_tf.scorers.mixture import Mixture
from mienf_tf.scorers.regressions import Trees
from tests.support import EVERY_BASE, shake


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


def labelled_mixture():
    return bases.Mixture(parts=3, levels_x=[2], levels_y=[3, 2])


def labels_against_numbers():
    return bases.Mixture(parts=3, levels_x=[2, 2, 2, 2])


@pytest.mark.parametrize("make", [*EVERY_BASE.values(), labelled_mixture, labels_against_numbers])
def test_the_table_of_all_pairings_holds_each_pairs_pmi(make):
    base = make()
    base.build((4, 4))
    shake(base)
    distribution = base.distribution()
    xi, eta = np.split(distribution.sample(30, seed=(0, 1)).numpy(), 2, axis=1)
    pairs = np.c_[xi.repeat(30, axis=0), np.tile(eta, (30, 1))]
    each = np.exp(distribution.pmi(pairs)).reshape(30, 30)
    np.testing.assert_allclose(np.exp(distribution.cross_pmi(xi, eta)), each, 1e-7, 1e-9)


@pytest.mark.parametrize("swap", [False, True])
def test_a_gaussian_over_rows_has_the_gaussians_mi_whatever_its_marginals(swap):
    x, noise = normal(2, 6000, 1)
    y = x + noise
    # η's spread is wrong and ξ's too, but each conditional's slope and noise are right.
    base = OverRows.of(
        *((x[:3000], y[:3000])[:: -1 if swap else 1]), regression_of_slope_one(swap), swap=swap
    )
    base.build((1, 1))
    rows = np.hstack((x[3000:], y[3000:])[:: -1 if swap else 1])
    assert np.mean(base.distribution().pmi(rows)) == pytest.approx(np.log(2) / 2, abs=0.03)
    assert np.mean(base.critic.distribution().pmi(rows)) > 1


def regression_of_slope_one(swap):
    covariance = np.array([[25.0, 25.0], [25.0, 26.0]])
    return bases.Gaussian().started_at(covariance=covariance[::-1, ::-1] if swap else covariance)


@pytest.mark.parametrize("classes", [0, 2, 3])
def test_stored_trees_predict_as_lightgbms_do(classes):
    x = normal(400, 3).round(1)
    y = x[:, 0] * x[:, 1] + (x[:, 2] > 0)
    options = {"max_depth": 4, "verbose": -1, "n_estimators": 9}
    kind = lightgbm.LGBMClassifier if classes else lightgbm.LGBMRegressor
    model = kind(**options).fit(x, y // 1 % classes if classes else y)
    layer = assembly.flow_of(Trees(model.booster_, 9, 4, classes or 1))
    layer.build((None, 3))
    found = layer.transform(x)[0]
    expected = model.predict_proba(x) if classes else model.predict(x)[:, None]
    np.testing.assert_allclose(tf.nn.softmax(found) if classes else found, expected, atol=1e-12)


def test_the_misfits_bounds_are_the_baselines():
    p, q = normal(2, 500) + np.array([[0.8], [-0.3]])
    expected = [float(bound(tf.constant(p), tf.constant(q))) for bound in bounds.BOUNDS.values()]
    assert dataclasses.astuple(divergence.bounded(p, q)) == pytest.approx(expected)


def test_a_kernel_map_computes_its_basis_and_a_shear_keeps_volume():
    x, rng = normal(50, 2), np.random.default_rng(1)
    basis = kernel.smooth_basis(x * [1, 0], 5, rng)
    weights = rng.normal(size=(7, 2)) * [0, 1]
    flow = Shear(KernelMap.of(basis, weights, np.zeros(2)))
    flow.build((None, 2))
    np.testing.assert_allclose(flow.shift.apply(x), basis(x) @ weights, atol=1e-12)
    with tf.GradientTape() as tape:
        tape.watch(rows := tf.constant(x))
        moved = flow.transform(rows)[0]
    np.testing.assert_allclose(np.linalg.det(tape.batch_jacobian(moved, rows)), 1)
    np.testing.assert_allclose(flow.bijector().inverse(tf.identity(moved)), x, atol=1e-12)


def test_em_and_the_mixture_base_give_one_density():
    x = normal(300, 3)
    sides = [(np.c_[x[:, :2], x[:, 0] > 0], [2]), (x[:, 2:] + x[:, :1] ** 2, [])]
    rows = em.Rows(sides)
    fitted = em.fit(rows, em.clustered(rows, 3, np.random.default_rng(0)))
    base = assembly.base_of(Mixture.of(fitted, (0, 2, 1), (0, 1, 0)))
    base.build((3, 1))
    found = base.distribution().log_prob(np.hstack([values for values, _ in sides]))
    constant = np.linalg.slogdet(rows.frame)[1] - 1.5 * np.log(2 * np.pi)
    np.testing.assert_allclose(found, fitted.assign(rows)[0] + constant, atol=1e-5)


@pytest.mark.parametrize(("student", "heavy_tails"), [(False, False), (True, False), (True, True)])
def test_the_splines_gradient_is_that_of_the_layers(student, heavy_tails):
    x = normal(300, 2) @ [[1, 0.5], [0, 1]]
    likelihood = splines._Likelihood(x, 3, student, heavy_tails)
    parameters = np.r_[normal(8) / 5, 1.5]
    for _ in range(30):  # the Student's centre and scatter settle from call to call
        gradient = likelihood.loss(parameters)[1]
    log_slopes, shift, df = likelihood.unpack(parameters)
    loc, whitening, _ = likelihood._base(likelihood.latents(log_slopes, shift)[0], df, 5)
    flow = flows.Spline(knots=3, heavy_tails=heavy_tails).started_at(
        positions=likelihood.positions, log_slopes=log_slopes, shift=shift
    )
    flow.build((None, 2))
    log_df = tf.Variable(np.log(df))
    with tf.GradientTape() as tape:
        latents, log_det = flow.transform(x)
        base = Elliptical(loc, whitening, 1, df=tf.exp(log_df) if student else None)
        slopes = flow.log_slopes.value
        loss = tf.reduce_sum(slopes @ likelihood.penalty * slopes) / 2
        loss -= tf.reduce_mean(base.log_prob(latents) + log_det)
    by_shift, by_slope, by_df = tape.gradient(loss, [flow.shift.value, slopes, log_df])
    expected = np.r_[np.c_[by_shift, by_slope].ravel(), by_df if student else 0]
    np.testing.assert_allclose(gradient, expected, atol=1e-5)

import mpmath
import numpy as np
import pytest
import tensorflow as tf
from scipy import integrate, stats

from mienf_tf import bases, distributions
from mienf_tf.distributions import TridiagonalGaussian
from tests.support import EVERY_BASE, shake


@pytest.mark.parametrize("sizes", [(1, 1), (3, 2), (2, 5)])
def test_tridiagonal_agrees_with_scipy_over_a_batch(sizes):
    log_mi = np.random.default_rng(0).normal(-1, 1, (2, 3, min(sizes)))
    pairs = TridiagonalGaussian(log_mi, size_x=sizes[0], size_y=sizes[1])
    z = pairs.sample(4, seed=(1, 2)).numpy()
    assert z.shape == (4, 2, 3, sum(sizes)) and pairs.batch_shape == (2, 3)
    covariance = np.eye(sum(sizes))
    for j, w in enumerate(log_mi[1, 2]):
        covariance[j, sizes[0] + j] = covariance[sizes[0] + j, j] = np.sqrt(
            1 - np.exp(-2 * np.exp(w))
        )
    reference, points = stats.multivariate_normal(cov=covariance), z[:, 1, 2]
    np.testing.assert_allclose(pairs.covariance()[1, 2], covariance)
    np.testing.assert_allclose(pairs.log_prob(z)[:, 1, 2], reference.logpdf(points))
    np.testing.assert_allclose(pairs.entropy()[1, 2], reference.entropy())
    np.testing.assert_allclose(
        pairs.pmi(z)[:, 1, 2], reference.logpdf(points) - stats.norm.logpdf(points).sum(1)
    )
    np.testing.assert_allclose(
        pairs.mutual_information()[1, 2], -np.linalg.slogdet(covariance)[1] / 2
    )
    assert pairs.marginal_y().log_prob(z[..., sizes[0] :]).shape == (4, 2, 3)
    np.testing.assert_allclose(
        np.cov(pairs.sample(40_000, seed=(3, 4))[:, 1, 2].numpy().T), covariance, atol=0.03
    )


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 3e-5), (np.float64, 1e-12)])
@pytest.mark.parametrize("mi", [1e-6, 1e-3, 1, 5, 9, 15])
def test_tridiagonal_is_exact_with_finite_gradients_at_the_extremes(dtype, tolerance, mi):
    log_mi = tf.Variable(np.log([mi]).astype(dtype))
    z = tf.constant(np.array([0.7, 0.7 + 0.9 * np.exp(-mi)], dtype))
    with tf.GradientTape() as tape:
        tape.watch(z)
        pmi = TridiagonalGaussian(log_mi).pmi(z)
    with mpmath.workdps(60):
        xi, eta, exact_mi = *map(mpmath.mpf, z.numpy().tolist()), mpmath.exp(float(log_mi[0]))
        noise = mpmath.exp(-2 * exact_mi)
        exact = exact_mi - (eta - mpmath.sqrt(1 - noise) * xi) ** 2 / (2 * noise) + eta**2 / 2
    assert pmi.dtype == dtype and float(pmi) == pytest.approx(float(exact), rel=tolerance)
    assert all(np.isfinite(gradient).all() for gradient in tape.gradient(pmi, [log_mi, z]))


def test_tridiagonal_refuses_sizes_that_do_not_pair():
    with pytest.raises(ValueError, match="one for each pair"):
        TridiagonalGaussian(np.zeros(3), size_x=2)


@pytest.mark.parametrize("df", [None, 2.5])
def test_elliptical_agrees_with_scipy(df):
    rng = np.random.default_rng(0)
    factor, loc, z = (
        np.tril(rng.random((5, 5))) + np.eye(5),
        rng.normal(size=5),
        rng.normal(size=(9, 5)),
    )
    ours = distributions.Elliptical(loc, np.linalg.inv(factor), 2, df=df)

    def theirs(part):
        arguments = loc[part], (factor @ factor.T)[part, part]
        return (
            stats.multivariate_t(*arguments, df=df) if df else stats.multivariate_normal(*arguments)
        )

    joint, x, y = theirs(slice(5)), theirs(slice(2)), theirs(slice(2, 5))
    np.testing.assert_allclose(ours.log_prob(z), joint.logpdf(z))
    np.testing.assert_allclose(
        ours.pmi(z), joint.logpdf(z) - x.logpdf(z[:, :2]) - y.logpdf(z[:, 2:])
    )
    np.testing.assert_allclose(
        ours.mutual_information(), x.entropy() + y.entropy() - joint.entropy()
    )


SCALAR_BASES = {name: make for name, make in EVERY_BASE.items() if name != "product"} | {
    "swapped": lambda: bases.SmoothedUniform(swap=True),
    "product": lambda: bases.Product([bases.Student()]),
}


@pytest.mark.parametrize("name", SCALAR_BASES)
def test_marginals_mi_and_samples_agree_with_quadrature(name):
    base = SCALAR_BASES[name]()
    base.build((1, 1))
    shake(base, 0.3)
    pair = base.distribution()
    grid = np.sinh(np.linspace(-5, 5, 601))
    points = np.stack(np.meshgrid(grid, grid, indexing="ij"), axis=-1)
    density = np.exp(pair.log_prob(points))

    def integral(values):
        return integrate.simpson(integrate.simpson(values, grid), grid)

    assert integral(density) == pytest.approx(1, abs=1e-4)
    for marginal, along in ((pair.marginal_x(), density), (pair.marginal_y(), density.T)):
        np.testing.assert_allclose(
            marginal.prob(grid[:, None]), integrate.simpson(along, grid), atol=1e-4
        )
    mi = integral(density * pair.pmi(points).numpy())
    assert float(pair.mutual_information()) == pytest.approx(mi, abs=0.005)
    drawn = pair.log_prob(pair.sample(50_000, seed=(0, 1)))
    assert np.mean(drawn) == pytest.approx(
        integral(density * pair.log_prob(points).numpy()), abs=0.02
    )


@pytest.mark.parametrize(("half_width", "mi"), [(0.1, 0.1 - np.log(0.2)), (0.75, 1 / 3)])
def test_a_sharp_smoothed_uniform_has_the_papers_mi_and_finite_tails(half_width, mi):
    pair = distributions.SmoothedUniform(np.array([half_width]), 1e-6)
    assert float(pair.mutual_information()) == pytest.approx(mi, abs=1e-4)
    assert np.isfinite(pair.pmi(np.array([[30.0, -40.0]]))).all()


def test_a_mixture_of_labels_is_a_table():
    tables = np.log([[0.9, 0.1], [0.2, 0.8]]), np.log([[0.5, 0.3, 0.2], [0.1, 0.1, 0.8]])
    mixture = distributions.GaussianMixture(
        np.log([0.25, 0.75]),
        np.zeros((2, 0)),
        np.zeros((2, 0, 0)),
        0,
        labels_x=tables[:1],
        labels_y=tables[1:],
    )
    joint = np.einsum("k,ka,kb->ab", [0.25, 0.75], *map(np.exp, tables))
    np.testing.assert_allclose(
        mixture.pmi([[1.0, 2.0]]), np.log(joint[1, 2] / joint[1].sum() / joint[:, 2].sum())
    )
    np.testing.assert_allclose(mixture.pmi([[1.0, 7.0]]), 0, atol=1e-12)
    drawn = mixture.sample(20_000, seed=(0, 0)).numpy()
    assert np.mean(np.all(drawn == [1, 2], axis=1)) == pytest.approx(joint[1, 2], abs=0.01)


def test_a_conditioned_mixture_is_the_joint_over_the_marginal():
    conditional, joint = bases.Mixture(parts=3), bases.Mixture(parts=3)
    conditional.build((1, 1, 2))
    joint.build((2, 2))
    shake(conditional)
    joint.set_weights(conditional.get_weights())
    z = np.random.default_rng(0).normal(size=(5, 4))
    expected = joint.distribution().log_prob(z) - joint.distribution().marginal_x().log_prob(
        z[:, :2]
    )
    np.testing.assert_allclose(
        conditional.distribution(tf.constant(z[:, :2])).log_prob(z[:, 2:]), expected
    )

import numpy as np
import pytest
from scipy import spatial, stats

from mienf_tf import InputError, datasets

ROWS = 100_000


def mean_pmi(joint, x, y, size_x):
    return np.mean(
        joint(np.hstack([x, y]), slice(None))
        - joint(x, slice(size_x))
        - joint(y, slice(size_x, None))
    )


@pytest.mark.parametrize(("dim", "mi"), [(1, 0.3), ((3, 2), 4.0)])
@pytest.mark.parametrize("sampler", [datasets.gaussian, datasets.uniform])
def test_gaussian_families(sampler, dim, mi):
    x, y, truth = sampler(ROWS, dim=dim, mi=mi)
    if sampler is datasets.uniform:
        assert stats.kstest(y[:, 0], "uniform").pvalue > 0.001
        x, y = stats.norm.ppf(x), stats.norm.ppf(y)
    assert truth == mi == pytest.approx(-np.linalg.slogdet(np.corrcoef(x.T, y.T))[1] / 2, abs=0.015)


@pytest.mark.parametrize(("sampler", "df"), [(datasets.student, 4), (datasets.arcsinh_student, 1)])
def test_student_families_follow_the_exact_density(sampler, df):
    x, y, _ = sampler(ROWS, dim=(2, 3), mi=2.0, df=df)
    if sampler is datasets.arcsinh_student:
        x, y = np.sinh(x), np.sinh(y)
    assert stats.kstest(y[:, 1], stats.t(df).cdf).pvalue > 0.001
    shape = np.eye(5)
    rho = np.sin(np.pi / 2 * stats.kendalltau(x[:, 0], y[:, 0]).statistic)
    shape[[0, 1, 2, 3], [2, 3, 0, 1]] = rho

    def joint(z, part):
        return stats.multivariate_t(shape=shape[part, part], df=df).logpdf(z)

    assert mean_pmi(joint, x, y, 2) == pytest.approx(2.0, abs=0.02)


@pytest.mark.parametrize("mi", [0.2, 0.5, 3.0])
def test_smoothed_uniform_follows_the_exact_density(mi):
    x, y, _ = datasets.smoothed_uniform(ROWS, dim=2, mi=2 * mi)
    half_width = np.abs(y - x).max()
    overlap = np.minimum(y + half_width, 1) - np.maximum(y - half_width, 0)
    assert -np.log(overlap).mean() == pytest.approx(mi, abs=0.005)


def test_unreachable_targets_are_refused():
    with pytest.raises(InputError, match=r"at least 0\.2242"):
        datasets.student(10, mi=0.1, df=1)
    with pytest.raises(InputError, match="mi"):
        datasets.gaussian(10, mi=-1)


@pytest.mark.parametrize("size", [16, 32])
def test_a_blobs_centre_can_be_read_back(size):
    images = datasets.blobs(50, size=size).x
    slope = np.log(images[:, 1, 0] / images[:, 0, 0]) * 0.2**2 * (size - 1)
    np.testing.assert_allclose(
        slope + 0.5 / (size - 1), datasets.uniform(50, dim=2).x[:, 0], atol=1e-4
    )


def test_a_rectangles_pixels_add_up_to_its_area():
    u = datasets.uniform(50, dim=4).x
    sides = 0.2 + 0.8 * (1 - u[:, :2]) * u[:, 2:]
    np.testing.assert_allclose(
        datasets.rectangles(50).x.mean(axis=(1, 2)), sides.prod(axis=1), rtol=1e-5
    )


def test_an_embedding_keeps_rows_apart():
    task = datasets.gaussian(300, dim=3)
    wide = datasets.embed(task, width=64)
    assert wide.x.shape == (300, 64) and wide.mi == task.mi
    assert (spatial.distance.pdist(wide.x) / spatial.distance.pdist(task.x)).min() > 0.3

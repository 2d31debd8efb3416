import numpy as np
import pytest
from scipy import special
from sklearn.feature_selection import mutual_info_regression

from mienf_tf import InputError, baselines, datasets
from mienf_tf.baselines import neighbours

X, Y, TRUTH = datasets.gaussian(6000, dim=2, mi=0.6)


@pytest.mark.parametrize(
    "name", [name for name in baselines.ESTIMATORS if name != "autoencoder_wkl"]
)
def test_each_reads_a_gaussian(name):
    options = (
        {"steps": 300} if name in ("mine", "nwj", "nishiyama", "infonce", "dine_gaussian") else {}
    )
    options |= {"batch_size": 48} if name == "infonce" else {}
    # Nishiyama's bound is tight for coins only.
    low = 0.3 if name == "nishiyama" else TRUTH - 0.1
    assert low < baselines.ESTIMATORS[name](X, Y, seed=1, **options) < TRUTH + 0.1


def test_ksg_agrees_with_scikit_learn():
    outside = mutual_info_regression(X[:, :1], Y[:, 0], n_neighbors=5, random_state=0)[0]
    assert baselines.ksg(X[:, 0], Y[:, 0]) == pytest.approx(outside, abs=1e-6)


def test_wkl_weights_cancel_the_bias_terms():
    weights, ranks = neighbours.weights(5, 8), np.arange(1, 6)
    assert [weights @ special.poch(ranks, order / 4) for order in range(3)] == pytest.approx(
        [1, 0, 0], abs=1e-8
    )
    points = np.random.default_rng(0).normal(size=(20_000, 4))
    assert neighbours.entropy(points, 5) == pytest.approx(2 * np.log(2 * np.pi * np.e), abs=0.1)


def test_dine_undoes_a_marginal_map_that_defeats_cca():
    x = np.exp(1.2 * X)
    assert baselines.cca(x, Y) < 0.35 and baselines.dine_gaussian(x, Y) == pytest.approx(
        TRUTH, abs=0.06
    )


def test_the_convolutional_estimators_read_images():
    x, y, truth = datasets.blobs(3000, size=8, mi=1.0)
    assert baselines.mine(x, y, steps=300, batch_size=128) == pytest.approx(truth, abs=0.3)
    # So brief a training gives a lossy code, which keeps only part of the MI.
    coded = baselines.autoencoder_wkl(x, y, code_size=2, steps=400, batch_size=64)
    assert 0.3 < coded < truth + 0.2


def test_bad_input_is_named():
    with pytest.raises(InputError, match="NaN"):
        baselines.ksg(X * np.nan, Y)
    with pytest.raises(InputError, match="square images"):
        baselines.autoencoder_wkl(X, Y)

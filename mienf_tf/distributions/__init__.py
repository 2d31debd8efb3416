"""Stateless TFP distributions of a pair (ξ, η), with tractable marginals."""

from mienf_tf.distributions._elliptical import Elliptical
from mienf_tf.distributions._mixture import GaussianMixture
from mienf_tf.distributions._paired import Paired, PairedDistribution
from mienf_tf.distributions._product import Product
from mienf_tf.distributions._smoothed_uniform import SmoothedUniform
from mienf_tf.distributions._tridiagonal import TridiagonalGaussian

__all__ = [
    "Elliptical",
    "GaussianMixture",
    "Paired",
    "PairedDistribution",
    "Product",
    "SmoothedUniform",
    "TridiagonalGaussian",
]

"""Stateless TFP distributions of a pair (ξ, η), with tractable marginals."""

from mienf_tf.distributions.elliptical import Elliptical
from mienf_tf.distributions.mixture import GaussianMixture
from mienf_tf.distributions.paired import Paired, PairedDistribution
from mienf_tf.distributions.product import Product
from mienf_tf.distributions.smoothed_uniform import SmoothedUniform
from mienf_tf.distributions.tridiagonal import TridiagonalGaussian

__all__ = [
    "Elliptical",
    "GaussianMixture",
    "Paired",
    "PairedDistribution",
    "Product",
    "SmoothedUniform",
    "TridiagonalGaussian",
]

"""Keras layers that own a base's weights and hand out a fresh distribution."""

# Saved models name the classes of these modules.
from mienf_tf.bases import noise, over_rows  # noqa: F401
from mienf_tf.bases.base import Base
from mienf_tf.bases.elliptical import Gaussian, Student
from mienf_tf.bases.mixture import Mixture
from mienf_tf.bases.product import Product
from mienf_tf.bases.smoothed_uniform import SmoothedUniform
from mienf_tf.bases.tridiagonal import Tridiagonal

__all__ = ["Base", "Gaussian", "Mixture", "Product", "SmoothedUniform", "Student", "Tridiagonal"]

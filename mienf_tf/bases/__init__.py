"""Keras layers that own a base's weights and hand out a fresh distribution."""

# Saved models name the classes of these modules.
from mienf_tf.bases import _moderated, _over_rows  # noqa: F401
from mienf_tf.bases._base import Base
from mienf_tf.bases._elliptical import Gaussian, Student
from mienf_tf.bases._mixture import Mixture
from mienf_tf.bases._product import Product
from mienf_tf.bases._smoothed_uniform import SmoothedUniform
from mienf_tf.bases._tridiagonal import Tridiagonal

__all__ = ["Base", "Gaussian", "Mixture", "Product", "SmoothedUniform", "Student", "Tridiagonal"]

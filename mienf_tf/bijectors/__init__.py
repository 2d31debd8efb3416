"""Stateless TFP bijectors on vectors. Forward goes from the data to the latent space."""

from mienf_tf.bijectors._compose import Joint, Sequence
from mienf_tf.bijectors._coupling import AffineCoupling, RotationCoupling, SplineCoupling
from mienf_tf.bijectors._linear import Linear, ShiftScale
from mienf_tf.bijectors._spline import QuadraticSpline
from mienf_tf.bijectors._vector import VectorBijector

__all__ = [
    "AffineCoupling",
    "Joint",
    "Linear",
    "QuadraticSpline",
    "RotationCoupling",
    "Sequence",
    "ShiftScale",
    "SplineCoupling",
    "VectorBijector",
]

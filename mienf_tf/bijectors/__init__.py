"""Stateless TFP bijectors on vectors. Forward goes from the data to the latent space."""

from mienf_tf.bijectors.compose import Joint, Sequence
from mienf_tf.bijectors.coupling import AffineCoupling, RotationCoupling, SplineCoupling
from mienf_tf.bijectors.linear import Linear, ShiftScale
from mienf_tf.bijectors.spline import QuadraticSpline
from mienf_tf.bijectors.vector import VectorBijector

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

"""Stateless TFP bijectors on vectors. Forward goes from the data to the latent space."""

from mienf_tf.bijectors._compose import Joint, Sequence
from mienf_tf.bijectors._coupling import AffineCoupling, RotationCoupling, SplineCoupling
from mienf_tf.bijectors._image import ChannelMix, PixelCoupling, Reorder
from mienf_tf.bijectors._linear import Linear, ShiftScale
from mienf_tf.bijectors._marginal import Sinh, Warp
from mienf_tf.bijectors._spline import QuadraticSpline
from mienf_tf.bijectors._vector import VectorBijector

__all__ = [
    "AffineCoupling",
    "ChannelMix",
    "Joint",
    "Linear",
    "PixelCoupling",
    "QuadraticSpline",
    "Reorder",
    "RotationCoupling",
    "Sequence",
    "ShiftScale",
    "Sinh",
    "SplineCoupling",
    "VectorBijector",
    "Warp",
]

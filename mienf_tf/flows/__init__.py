"""Keras layers that own a flow's weights and hand out a fresh bijector."""

from mienf_tf.flows import _columns, _kernel, _summary  # noqa: F401  (saved models name their classes)
from mienf_tf.flows._compose import Chain
from mienf_tf.flows._couplings import RealNVP, Rotations, SplineCouplings
from mienf_tf.flows._flow import Flow
from mienf_tf.flows._glow import Glow
from mienf_tf.flows._linear import Linear, Orthogonal, Standardize
from mienf_tf.flows._marginal import Spline

__all__ = [
    "Chain",
    "Flow",
    "Glow",
    "Linear",
    "Orthogonal",
    "RealNVP",
    "Rotations",
    "Spline",
    "SplineCouplings",
    "Standardize",
]

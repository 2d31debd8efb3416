"""Keras layers that own a flow's weights and hand out a fresh bijector."""

# Saved models name the classes of these modules.
from mienf_tf.flows import _cells, _columns, _ensemble, _kernel, _summary, _trees  # noqa: F401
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

"""Keras layers that own a flow's weights and hand out a fresh bijector."""

# Saved models name the classes of these modules.
from mienf_tf.flows import (  # noqa: F401
    additive,
    cells,
    columns,
    conditioned,
    derived,
    ensemble,
    gaps,
    kernel,
    patches,
    summary,
    trees,
)
from mienf_tf.flows.compose import Chain
from mienf_tf.flows.couplings import RealNVP, Rotations, SplineCouplings
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.glow import Glow
from mienf_tf.flows.injective_glow import InjectiveGlow
from mienf_tf.flows.linear import Linear, Orthogonal, Standardize
from mienf_tf.flows.marginal import Spline

__all__ = [
    "Chain",
    "Flow",
    "Glow",
    "InjectiveGlow",
    "Linear",
    "Orthogonal",
    "RealNVP",
    "Rotations",
    "Spline",
    "SplineCouplings",
    "Standardize",
]

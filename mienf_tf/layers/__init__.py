"""Keras layers that make MI a loss. No estimator is trained in them, so none can be gamed."""

from mienf_tf.layers.budget import InformationBudget
from mienf_tf.layers.shared import SharedInformation

__all__ = ["InformationBudget", "SharedInformation"]

"""`MIENF`, its export, and its assembly from a fitted scorer."""

from mienf_tf.model import earlier_layers  # noqa: F401  (saved models name its classes)
from mienf_tf.model.mienf import BASES, FLOWS, FORMAT_VERSION, MIENF

__all__ = ["BASES", "FLOWS", "FORMAT_VERSION", "MIENF"]

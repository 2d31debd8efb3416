"""`MIENF`, its export, and its assembly from a fitted scorer."""

from mienf_tf.model.mienf import BASES, FLOWS, FORMAT_VERSION, MIENF

__all__ = ["BASES", "FLOWS", "FORMAT_VERSION", "MIENF"]

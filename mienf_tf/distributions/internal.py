"""What the rest of mienf_tf uses of this package's private modules. It is no public interface."""

from mienf_tf.distributions._moderated import EFFECTS, TRAITS, Moderated, Regression
from mienf_tf.distributions._over_rows import OverRows
from mienf_tf.distributions._whitening import invert

__all__ = ["EFFECTS", "TRAITS", "Moderated", "OverRows", "Regression", "invert"]

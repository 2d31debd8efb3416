"""What the rest of mienf_tf uses of this package's private modules. It is no public interface."""

from mienf_tf.baselines._autoencoder import codes
from mienf_tf.baselines._compare import quick_estimates

__all__ = ["codes", "quick_estimates"]

"""What the rest of mienf_tf uses of this package's private modules. It is no public interface."""

from mienf_tf.bases._moderated import Moderated
from mienf_tf.bases._over_rows import OverRows
from mienf_tf.bases._triangle import pack
from mienf_tf.bases._tridiagonal import WAKEFUL_MI

__all__ = ["WAKEFUL_MI", "Moderated", "OverRows", "pack"]

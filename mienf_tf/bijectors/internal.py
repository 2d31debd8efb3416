"""What the rest of mienf_tf uses of this package's private modules. It is no public interface."""

from mienf_tf.bijectors._compose import InPrecision
from mienf_tf.bijectors._image import ChannelMix, PixelCoupling, Reorder
from mienf_tf.bijectors._linear import Reflections, dense, times
from mienf_tf.bijectors._marginal import Shape, Sinh, Warp
from mienf_tf.bijectors._vector import for_each_row, forward_and_log_det

__all__ = [
    "ChannelMix",
    "InPrecision",
    "PixelCoupling",
    "Reflections",
    "Reorder",
    "Shape",
    "Sinh",
    "Warp",
    "dense",
    "for_each_row",
    "forward_and_log_det",
    "times",
]

"""What the rest of mienf_tf uses of this package's private modules. It is no public interface."""

from mienf_tf.flows._cells import Cells
from mienf_tf.flows._columns import Columns, OneHot
from mienf_tf.flows._compose import Blocks, on_numbers
from mienf_tf.flows._ensemble import Ensemble
from mienf_tf.flows._kernel import Injective, KernelMap, Residual, Shear
from mienf_tf.flows._marginal import Warp
from mienf_tf.flows._patches import Patches
from mienf_tf.flows._summary import Summary, network, weight_shapes
from mienf_tf.flows._trees import Trees

__all__ = [
    "Blocks",
    "Cells",
    "Columns",
    "Ensemble",
    "Injective",
    "KernelMap",
    "OneHot",
    "Patches",
    "Residual",
    "Shear",
    "Summary",
    "Trees",
    "Warp",
    "network",
    "on_numbers",
    "weight_shapes",
]

"""The conditional test for Tigramite.

from tigramite.pcmci import PCMCI
from mienf_tf.adapters.tigramite import MIENFTest

results = PCMCI(dataframe, cond_ind_test=MIENFTest()).run_pcmci(tau_max=3)
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mienf_tf.adapters import arrays
from mienf_tf.prediction.past import blocks

try:
    from tigramite.independence_tests.independence_tests_base import CondIndTest
except ImportError as error:
    raise ImportError("This adapter needs Tigramite: pip install tigramite") from error


class MIENFTest(CondIndTest):
    """Its value is the largest studentised covariance over √rows, which is about a correlation.

    Columns that the data frame's `data_type` marks as discrete are labels in no order.
    """

    two_sided = residual_based = False

    def __init__(self, *, seed: int = 0, mask_type: str | None = None, verbosity: int = 0) -> None:
        self._seed, self._p_value = seed, 1.0
        super().__init__(seed=seed, mask_type=mask_type, verbosity=verbosity)

    @property
    def measure(self) -> str:
        return "mienf"

    def get_dependence_measure(
        self, array: np.ndarray, xyz: np.ndarray, data_type: np.ndarray | None = None
    ) -> float:
        rows = array.shape[1]
        are_labels = np.min(0 * array if data_type is None else data_type, axis=1) > 0
        x, y, given = (
            arrays.variables_of(array[xyz == side].T, are_labels[xyz == side].tolist())
            for side in range(3)
        )
        found = arrays.tested(arrays.predictor_of(blocks(rows), self._seed), x, y, given)
        self._p_value = found.p_value
        return found.covariances.statistic / rows**0.5

    def get_analytic_significance(self, value: float, T: int, dim: int, xyz: Any) -> float:
        """Tigramite asks for this right after the value, and passes no data with it."""
        return self._p_value

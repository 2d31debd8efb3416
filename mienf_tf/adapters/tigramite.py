"""The conditional test for Tigramite.

from tigramite.pcmci import PCMCI
from mienf_tf.adapters.tigramite import MIENFTest

results = PCMCI(dataframe, cond_ind_test=MIENFTest()).run_pcmci(tau_max=3)
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mienf_tf.adapters import arrays
from mienf_tf.data.column import Column
from mienf_tf.graphs import links
from mienf_tf.prediction.past import blocks

try:
    from tigramite.independence_tests.independence_tests_base import CondIndTest
except ImportError as error:
    raise ImportError("This adapter needs Tigramite: pip install tigramite") from error


def _sides(array: np.ndarray, xyz: np.ndarray, data_type: np.ndarray | None) -> list[list[Column]]:
    are_labels = np.min(0 * array if data_type is None else data_type, axis=1) > 0
    return [arrays.variables_of(array[xyz == k].T, are_labels[xyz == k].tolist()) for k in range(3)]


class MIENFTest(CondIndTest):
    """Its value is the largest studentised covariance over √rows, which is about a correlation.

    It is negative for a link that falls monotonically. Columns that the data frame's `data_type`
    marks as discrete are labels in no order.
    """

    two_sided, residual_based = True, False

    def __init__(self, *, seed: int = 0, mask_type: str | None = None, verbosity: int = 0) -> None:
        self._seed, self._p_value = seed, 1.0
        super().__init__(seed=seed, mask_type=mask_type, verbosity=verbosity)

    @property
    def measure(self) -> str:
        return "mienf"

    def get_dependence_measure(
        self, array: np.ndarray, xyz: np.ndarray, data_type: np.ndarray | None = None
    ) -> float:
        rows, (x, y, given) = array.shape[1], _sides(array, xyz, data_type)
        found = arrays.tested(arrays.predictor_of(blocks(rows), self._seed), x, y, given)
        self._p_value = found.p_value
        sign = links.sign_of(x[0], y[0], found) if len(x) == len(y) == 1 else 0
        return (sign or 1) * found.covariances.statistic / rows**0.5

    def get_model_selection_criterion(self, j: int, parents: list[Any], tau_max: int = 0) -> float:
        """For `pc_alpha=None`: minus the nats that the parents tell of held-out steps."""
        array, xyz, data_type = self.dataframe.construct_array(
            X=[(j, 0)], Y=[(j, 0)], Z=parents, tau_max=tau_max, mask_type=self.mask_type
        )
        _, target, given = _sides(array, xyz, data_type)
        predictor = arrays.predictor_of(blocks(array.shape[1]), self._seed)
        return -predictor.held_out(target, given).value

    def get_analytic_significance(self, value: float, T: int, dim: int, xyz: Any) -> float:
        """Tigramite asks for this right after the value, and passes no data with it."""
        return self._p_value

"""The conditional test for Tigramite.

from tigramite.pcmci import PCMCI
from mienf_tf.adapters.tigramite import MIENFTest

results = PCMCI(dataframe, cond_ind_test=MIENFTest()).run_pcmci(tau_max=3)
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mienf_tf.adapters import arrays
from mienf_tf.data import Groups, Table
from mienf_tf.engine import Ask, information

try:
    from tigramite.independence_tests.independence_tests_base import CondIndTest
except ImportError as error:
    raise ImportError("This adapter needs Tigramite: pip install tigramite") from error


def _read(
    array: np.ndarray, xyz: np.ndarray, data_type: np.ndarray | None
) -> tuple[Table, list[list[int]]]:
    """The steps as a table, and the places of x, y and what is given."""
    labels = [] if data_type is None else np.flatnonzero(data_type.min(axis=1) > 0).tolist()
    table = arrays.table_of(array.T, labels, Groups.of_steps(array.shape[1]))
    return table, [np.flatnonzero(xyz == side).tolist() for side in range(3)]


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
        found = arrays.tested(*_read(array, xyz, data_type), self._seed)
        self._p_value = found.p_value
        return (found.sign or 1) * found.statistic / array.shape[1] ** 0.5

    def get_model_selection_criterion(self, j: int, parents: list[Any], tau_max: int = 0) -> float:
        """For `pc_alpha=None`: minus the nats that the parents tell of held-out steps."""
        array, xyz, data_type = self.dataframe.construct_array(
            X=[(j, 0)], Y=[(j, 0)], Z=parents, tau_max=tau_max, mask_type=self.mask_type
        )
        table, (_, target, given) = _read(array, xyz, data_type)
        if not given:
            return 0.0
        ask = Ask(*([table["table"][place] for place in side] for side in (given, target)))
        settings = arrays.settings_of(self._seed).but(tolerance=math.inf)
        return -information(table, [ask], settings)[0].held_out

    def get_analytic_significance(self, value: float, T: int, dim: int, xyz: Any) -> float:
        """Tigramite asks for this right after the value, and passes no data with it."""
        return self._p_value

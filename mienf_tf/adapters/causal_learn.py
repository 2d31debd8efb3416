"""The conditional test for causal-learn. Importing this registers it under the name "mienf".

from causallearn.search.ConstraintBased.PC import pc
import mienf_tf.adapters.causal_learn

graph = pc(data, indep_test="mienf", discrete=[0, 3])
"""

from __future__ import annotations

import hashlib
import traceback
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from mienf_tf.adapters import arrays
from mienf_tf.data import Groups
from mienf_tf.errors import InputError

try:
    from causallearn.utils.cit import CIT_Base, register_ci_test
except ImportError as error:
    raise ImportError("This adapter needs causal-learn: pip install causal-learn") from error

_MVPC = (
    "With mvpc=True, causal-learn tests every link again with a linear test, which removes curved "
    'ones. Pass mvpc=False: the "mienf" test leaves out the rows with gaps by itself.'
)


class MIENFTest(CIT_Base):
    """For independent rows. `discrete` lists the columns that are codes of labels in no order.

    A column is regressed on each conditioning set once, however many tests need that. A masked
    cell is a gap.
    """

    def __init__(
        self,
        data: np.ndarray,
        cache_path: str | None = None,
        *,
        discrete: Sequence[int] = (),
        seed: int = 0,
    ) -> None:
        if np.ma.isMaskedArray(data):
            data = np.ma.filled(data.astype(float), np.nan)
        super().__init__(data, cache_path)
        # causal-learn's own check never fires, and its hash reads only the table's corners.
        options = repr((list(discrete), seed))
        whole = f"{options} {hashlib.sha256(data.tobytes()).hexdigest()}"
        method = self.pvalue_cache.get("method_name", "mienf")
        if method != "mienf" or self.pvalue_cache.get("parameters_hash") not in (
            None,
            options,
            whole,
        ):
            raise InputError(
                f"The cache {cache_path} was written by another test ({method}), or with other "
                "data or options. Name a new file."
            )
        self.check_cache_method_consistent("mienf", whole)
        if any(frame.f_code.co_name == "mvpc_alg" for frame, _ in traceback.walk_stack(None)):
            warnings.warn(_MVPC, stacklevel=2)
        self._table = arrays.table_of(data, discrete, Groups(np.arange(len(data))))
        self._seed = seed

    def __call__(self, X: int, Y: int, condition_set: Iterable[int] | None = None) -> float:
        """The p-value."""
        *sides, key = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
        if key not in self.pvalue_cache:
            self.pvalue_cache[key] = arrays.tested(self._table, sides, self._seed).p_value
        return float(self.pvalue_cache[key])


register_ci_test("mienf", MIENFTest)

"""The quick baselines on a table, for `mienf estimate --compare`."""

from __future__ import annotations

import numpy as np

from mienf_tf.baselines.gaussian import cca
from mienf_tf.baselines.neighbours import ksg, wkl
from mienf_tf.data import Table

# A k-d tree is no faster than brute force in many dimensions, so wide data gets fewer rows.
_MAX_ROWS, _MAX_VALUES, _MIN_ROWS = 10_000, 300_000, 1000


def quick_estimates(whole: Table) -> dict[str, float]:
    """The rivals see the rows that we used, with labels as their codes and with no identifier."""
    table = whole.common().sampled(sum(column.width for column in whole.columns))
    table = table.assumptions(table["x"], table["y"])[0].table
    x, y = (
        np.column_stack(
            [c.filled for c in table[role] if not c.names_its_rows] or [table[role][0].filled]
        )
        for role in "xy"
    )
    if not (np.ptp(x, axis=0).any() and np.ptp(y, axis=0).any()):
        return dict.fromkeys(("cca", "ksg", "wkl"), 0.0)
    most = int(np.clip(_MAX_VALUES // (x.shape[1] + y.shape[1]), _MIN_ROWS, _MAX_ROWS))
    rows = np.random.default_rng(0).permutation(len(x))[:most]
    return {"cca": cca(x, y), "ksg": ksg(x[rows], y[rows]), "wkl": wkl(x[rows], y[rows])}

"""MI from nearest neighbours."""

from __future__ import annotations

import numpy as np
from scipy import spatial, special


def kraskov(sides: list[np.ndarray], neighbours: int) -> float:
    """The first estimator of Kraskov, Stögbauer and Grassberger, for two sides without ties."""
    joint = np.hstack(sides)
    radius = spatial.KDTree(joint).query(joint, [neighbours + 1], p=np.inf, workers=-1)[0][:, 0]
    inside = np.nextafter(radius, 0)
    # Each count includes the point itself, which is the formula's n + 1.
    counts = [
        spatial.KDTree(side).query_ball_point(
            side, inside, p=np.inf, return_length=True, workers=-1
        )
        for side in sides
    ]
    return float(
        special.digamma([neighbours, len(joint)]).sum() - special.digamma(counts).mean(axis=1).sum()
    )

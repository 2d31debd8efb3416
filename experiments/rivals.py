"""The rivals of `speed.py`, which starts this file with the Python of their own environment.

Each line of input is JSON that names a rival and an .npz file. Each line of output is its answer.
"""

from __future__ import annotations

import contextlib
import json
import sys
import time
from typing import Any

import bmi
import normflows
import numpy as np
import torch

_BLOCKS, _HIDDEN, _BATCH_ROWS = 6, 64, 1024
_FIRST_RATE, _LAST_RATE = 5e-4, 1e-5
_WARM_UP = 20
_ESTIMATORS = {
    "MINE": lambda: bmi.estimators.MINEEstimator(verbose=False),
    "InfoNCE": lambda: bmi.estimators.InfoNCEEstimator(verbose=False),
    "KSG": bmi.estimators.KSGEnsembleFirstEstimator,
    "CCA": bmi.estimators.CCAMutualInformationEstimator,
}


def _realnvp(size: int) -> Any:
    layers = []
    for _ in range(_BLOCKS):
        conditioner = normflows.nets.MLP([size // 2, _HIDDEN, size], init_zeros=True)
        layers += [
            normflows.flows.AffineCouplingBlock(conditioner),
            normflows.flows.Permute(size, mode="swap"),
        ]
    return normflows.NormalizingFlow(None, layers)


def recipe(x: np.ndarray, y: np.ndarray, steps: int) -> dict[str, float]:
    """tridiag-N-MIENF on normflows, averaged over the last tenth of training."""
    torch.manual_seed(0)
    sides = [torch.as_tensor(side, dtype=torch.float32) for side in (x, y)]
    flows = [_realnvp(x.shape[1]) for _ in sides]
    # The paper's rates are too small to carry the base far, so it starts at the data's own MI.
    start = np.diag(np.corrcoef(x.T, y.T), x.shape[1])
    log_mi = torch.nn.Parameter(torch.as_tensor(np.log(-np.log1p(-(start**2)) / 2)).float())
    weights = [log_mi, *flows[0].parameters(), *flows[1].parameters()]
    optimizer = torch.optim.Adam(weights, _FIRST_RATE, fused=True)
    decay = torch.optim.lr_scheduler.ExponentialLR(
        optimizer, (_LAST_RATE / _FIRST_RATE) ** (1 / steps)
    )
    estimates: list[float] = []
    clock: list[float] = []
    while len(clock) < steps:
        for rows in torch.randperm(len(x)).split(_BATCH_ROWS):
            (xi, log_det_x), (eta, log_det_y) = (
                flow.inverse_and_log_det(side[rows])
                for flow, side in zip(flows, sides, strict=True)
            )
            mi = log_mi.exp()
            rho = (-torch.expm1(-2 * mi)).sqrt()
            energy = (xi**2 + ((eta - rho * xi) * mi.exp()) ** 2) / 2 - mi
            optimizer.zero_grad()
            (energy.sum(dim=1) - log_det_x - log_det_y).mean().backward()
            optimizer.step()
            decay.step()
            estimates.append(mi.sum().item())
            clock.append(time.perf_counter())
    return {
        "estimate": float(np.mean(estimates[-steps // 10 :])),
        "steps_per_second": (len(clock) - 1 - _WARM_UP) / (clock[-1] - clock[_WARM_UP]),
    }


def answer(rival: str, path: str, **options: int) -> dict[str, float]:
    with np.load(path) as arrays:
        x, y = arrays["x"], arrays["y"]
    start = time.perf_counter()
    if rival == "normflows":
        found = recipe(x, y, **options)
    else:
        found = {"estimate": float(_ESTIMATORS[rival]().estimate(x, y))}
    return found | {"seconds": time.perf_counter() - start}


if __name__ == "__main__":
    for line in sys.stdin:
        with contextlib.redirect_stdout(sys.stderr):
            reply = answer(**json.loads(line))
        print(json.dumps(reply), flush=True)

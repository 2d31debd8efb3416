"""The rivals. `rival_process.py` starts this file with the Python of their own environment.

Each line of input is JSON that names a rival and an .npz file. Each line of output is its answer.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import inspect
import json
import signal
import sys
import time
from typing import Any

import numpy as np

_BLOCKS, _HIDDEN, _BATCH_ROWS = 6, 64, 1024
_FIRST_RATE, _LAST_RATE = 5e-4, 1e-5
_WARM_UP = 20


def _realnvp(size: int) -> Any:
    import normflows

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
    import torch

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


def _of_bmi(name: str, options: dict[str, bool], x: np.ndarray, y: np.ndarray) -> dict[str, float]:
    import bmi

    return {"estimate": float(getattr(bmi.estimators, name)(**options).estimate(x, y))}


def _latentmi(x: np.ndarray, y: np.ndarray) -> dict[str, float]:
    import torch
    from latentmi import lmi

    torch.manual_seed(0)
    np.random.seed(0)
    bits = lmi.estimate(*(side.reshape(len(side), -1).astype(float) for side in (x, y)))[0]
    return {"estimate": float(np.nanmean(bits) * np.log(2))}


def _transfer(x: np.ndarray, y: np.ndarray, history: int) -> dict[str, float]:
    import infomeasure

    options = {"src_hist_len": 1, "dest_hist_len": history, "base": "e"}
    return {"estimate": float(infomeasure.transfer_entropy(x, y, approach="ksg", **options))}


def _mrmr(x: np.ndarray, y: np.ndarray, count: int, classes: bool) -> dict[str, list[int]]:
    import mrmr
    import pandas as pd

    select = mrmr.mrmr_classif if classes else mrmr.mrmr_regression
    chosen = select(pd.DataFrame(x), pd.Series(y), count, n_jobs=1, show_progress=False)
    return {"chosen": [int(place) for place in chosen]}


def _causal_learn(test: str, x: np.ndarray, y: np.ndarray) -> dict[str, float]:
    """x holds the two tested columns, and y what is given."""
    from causallearn.utils.cit import CIT

    np.random.seed(0)
    return {"p_value": float(CIT(np.c_[x, y], test)(0, 1, list(range(2, 2 + y.shape[1]))))}


def _pc(x: np.ndarray, y: np.ndarray, discrete: bool) -> dict[str, Any]:
    """The skeleton, with the χ² test for discrete columns and Fisher's z for numbers."""
    from causallearn.search.ConstraintBased.PC import pc

    found = pc(x, 0.05, "chisq" if discrete else "fisherz", show_progress=False)
    return {"links": np.argwhere(np.triu(found.G.graph != 0)).tolist()}


def _pcmci(test: str, x: np.ndarray, y: np.ndarray, lags: int) -> dict[str, Any]:
    """The links at a false discovery rate of 5%, as [source, target, lag]."""
    from tigramite import data_processing, pcmci

    module = importlib.import_module(f"tigramite.independence_tests.{test.lower()}")
    options = {"workers": 1} if test == "CMIknn" else {}
    search = pcmci.PCMCI(data_processing.DataFrame(x), getattr(module, test)(**options))
    found = search.run_pcmci(tau_min=1, tau_max=lags, pc_alpha=0.05, fdr_method="fdr_bh")
    return {"links": np.argwhere(found["p_matrix"] <= 0.05).tolist()}


def _genie3(x: np.ndarray, y: np.ndarray, lags: int) -> dict[str, Any]:
    """GENIE3 (Huynh-Thu and others, 2010) as arboreto sets it, with 100 trees for its 1,000.

    It gives each link's importance as [target, lag or 0, source].
    """
    from sklearn.ensemble import RandomForestRegressor

    x = (x - x.mean(axis=0)) / x.std(axis=0)
    inputs = np.hstack([x[lags - k : len(x) - k] for k in range(min(lags, 1), lags + 1)])
    scores = []
    for target, values in enumerate(x[lags:].T):
        others = inputs * (np.arange(inputs.shape[1]) != target) if not lags else inputs
        forest = RandomForestRegressor(100, max_features="sqrt", random_state=0).fit(others, values)
        scores.append(forest.feature_importances_.reshape(-1, x.shape[1]).tolist())
    return {"scores": scores}


def _sage(x: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    """Shares of a boosted model's fall in squared error, scaled to that model's Gaussian MI."""
    import sage
    from sklearn.ensemble import HistGradientBoostingRegressor

    cut = len(x) * 4 // 5
    model = HistGradientBoostingRegressor(random_state=0).fit(x[:cut], y[:cut])
    estimator = sage.PermutationEstimator(
        sage.MarginalImputer(model, x[:32]), "mse", random_state=0
    )
    shares = estimator(x[cut:], y[cut:], batch_size=128, thresh=0.05, bar=False).values
    mi = -np.log1p(-model.score(x[cut:], y[cut:])) / 2
    return {"shares": (shares * mi / shares.sum()).tolist()}


def _entropies(x: np.ndarray, y: np.ndarray, discrete: bool) -> dict[str, float]:
    import infomeasure

    def entropy(values: np.ndarray) -> float:
        if discrete:
            codes = np.unique(values, axis=0, return_inverse=True)[1].ravel()
            return float(infomeasure.entropy(codes, approach="miller_madow", base="e"))
        return float(infomeasure.entropy(values, approach="metric", base="e"))

    joint = entropy(x)
    singles = sum(entropy(column[:, None]) for column in x.T)
    return {"entropy": joint, "total_correlation": singles - joint}


def _simulation(x: np.ndarray, y: np.ndarray, number: int, columns: int, seed: int) -> dict:
    """One of hyppo's twenty simulations, as many rows as x has. As in its own benchmarks, noise is
    added only in one column."""
    from hyppo.tools import SIMULATIONS

    np.random.seed(seed)
    name, draw = list(SIMULATIONS.items())[number]
    noise = {"noise": columns == 1} if "noise" in inspect.signature(draw).parameters else {}
    x, y = draw(len(x), columns, **noise)
    return {"name": name, "x": x.tolist(), "y": y.tolist()}


def _hyppo(name: str, x: np.ndarray, y: np.ndarray) -> dict[str, float]:
    import hyppo.independence

    return {"statistic": float(getattr(hyppo.independence, name)().statistic(x, y))}


def _dcor(x: np.ndarray, y: np.ndarray, permutations: int) -> dict[str, float]:
    import dcor

    found = dcor.independence.distance_covariance_test(x, y, num_resamples=permutations)
    return {"p_value": float(found.pvalue)}


#: For each rival, the module to import before the clock starts, and the function.
_RIVALS: dict[str, tuple[str, Any]] = {
    "MINE": ("bmi", functools.partial(_of_bmi, "MINEEstimator", {"verbose": False})),
    "InfoNCE": ("bmi", functools.partial(_of_bmi, "InfoNCEEstimator", {"verbose": False})),
    "KSG": ("bmi", functools.partial(_of_bmi, "KSGEnsembleFirstEstimator", {})),
    "CCA": ("bmi", functools.partial(_of_bmi, "CCAMutualInformationEstimator", {})),
    "normflows": ("normflows", recipe),
    "latentmi": ("latentmi.lmi", _latentmi),
    "infomeasure": ("infomeasure", _transfer),
    "mrmr": ("mrmr", _mrmr),
    "KCI": ("causallearn.utils.cit", functools.partial(_causal_learn, "kci")),
    "RCIT": ("causallearn.utils.cit", functools.partial(_causal_learn, "rcit")),
    "PC": ("causallearn.search.ConstraintBased.PC", _pc),
    "ParCorr": ("tigramite.pcmci", functools.partial(_pcmci, "ParCorr")),
    "CMIknn": ("tigramite.pcmci", functools.partial(_pcmci, "CMIknn")),
    "GENIE3": ("sklearn.ensemble", _genie3),
    "SAGE": ("sage", _sage),
    "infomeasure-entropy": ("infomeasure", _entropies),
    "simulation": ("hyppo.tools", _simulation),
    **{name: ("hyppo", functools.partial(_hyppo, name)) for name in ("Dcorr", "Hsic", "MGC")},
    "dcor": ("dcor", _dcor),
}


def _give_up(*details: object) -> None:
    raise TimeoutError


def answer(rival: str, path: str, time_limit: int = 0, **options: int) -> dict[str, Any]:
    with np.load(path) as arrays:
        x, y = arrays["x"], arrays["y"]
    module, function = _RIVALS[rival]
    importlib.import_module(module)
    start = time.perf_counter()
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(time_limit)
    try:
        found = function(x, y, **options)
    except TimeoutError:
        found = {"ran_out": 1}
    signal.alarm(0)
    return found | {"seconds": time.perf_counter() - start}


if __name__ == "__main__":
    for line in sys.stdin:
        with contextlib.redirect_stdout(sys.stderr):
            reply = answer(**json.loads(line))
        print(json.dumps(reply), flush=True)

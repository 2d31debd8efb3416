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


def _realnvp(size: int, blocks: int = _BLOCKS, hidden: int = _HIDDEN) -> Any:
    import normflows

    layers = []
    for _ in range(blocks):
        conditioner = normflows.nets.MLP([size // 2, hidden, size], init_zeros=True)
        layers += [
            normflows.flows.AffineCouplingBlock(conditioner),
            normflows.flows.Permute(size, mode="swap"),
        ]
    return normflows.NormalizingFlow(None, layers)


def _glow(size: int, *, free_scales: bool) -> Any:
    """The paper's architecture, as one function from images to latents and log-determinants."""
    import normflows
    import torch

    levels, scale_map = size.bit_length() - 1, "exp" if free_scales else "sigmoid"
    blocks = [
        [
            normflows.flows.GlowBlock(2 ** (level + 2), 16, scale_map=scale_map, leaky=0.01)
            for _ in "ab"
        ]
        for level in range(levels)
    ]
    turn = torch.nn.Linear(size**2, size**2, bias=False)
    turn = torch.nn.utils.parametrizations.orthogonal(turn, orthogonal_map="cayley")
    tail, squeeze = _realnvp(size**2, 4, 32), normflows.flows.Squeeze()

    def forward(z: Any) -> tuple[Any, Any]:
        aside, total = [], 0
        for level in blocks:
            z = squeeze.inverse(z)[0]
            for block in level:
                z, log_det = block.inverse(z)
                total = total + log_det
            z, rest = z.chunk(2, dim=1)
            aside.append(rest.flatten(1))
        z, log_det = tail.inverse_and_log_det(turn(torch.cat([z.flatten(1), *aside[::-1]], 1)))
        return z, total + log_det

    module = torch.nn.ModuleList([*(block for level in blocks for block in level), turn, tail])
    module.forward = forward
    return module


def _glow_curve(x: np.ndarray, y: np.ndarray, steps: int, free_scales: int) -> dict[str, Any]:
    """As `glow_curve.py` trains ours. Each point is (step, loss, the base's MI, the mean PMI)."""
    import torch

    torch.manual_seed(0)
    sides = [torch.as_tensor(side[:, None], dtype=torch.float32) for side in (x, y)]
    flows = [_glow(x.shape[1], free_scales=bool(free_scales)) for _ in sides]
    log_mi = torch.nn.Parameter(torch.full((x[0].size,), np.log(0.01)))
    weights = [log_mi, *flows[0].parameters(), *flows[1].parameters()]
    optimizer, curve, sums = torch.optim.Adam(weights, 2e-3, fused=True), [], np.zeros(2)
    for step in range(1, steps + 1):
        optimizer.param_groups[0]["lr"] = 2e-3 * 0.01 ** (step / 15_000)
        rows, mi = torch.randint(len(x), (64,)), log_mi.exp()
        (xi, of_x), (eta, of_y) = (f(side[rows]) for f, side in zip(flows, sides, strict=True))
        surprise = ((eta - (-torch.expm1(-2 * mi)).sqrt() * xi) * mi.exp()) ** 2 / 2 - mi
        loss = ((xi**2 / 2 + surprise + np.log(2 * np.pi)).sum(dim=1) - of_x - of_y).mean()
        optimizer.zero_grad()
        loss.backward()
        for weight in weights:
            torch.nn.utils.clip_grad_norm_(weight, 100.0)
        optimizer.step()
        sums += [loss.item(), (eta**2 / 2 - surprise).sum(dim=1).mean().item()]
        if step % 300 == 0:
            curve.append([step, sums[0] / 300, mi.sum().item(), sums[1] / 300])
            sums[:] = 0
    return {"curve": curve}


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
    "normflows Glow": ("normflows", _glow_curve),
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

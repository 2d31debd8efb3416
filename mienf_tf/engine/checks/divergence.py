"""The paper's error bounds: how far the latent sample is from the base.

estimate − truth = KL(ξ) + KL(η) − KL(ξ, η). Each term is bounded from below on held-out rows,
so these numbers can expose a bad fit, and cannot certify a good one.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mienf_tf.engine.checks import critics
from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.engine.search import goodness_of_fit
from mienf_tf.engine.search.candidate import Candidate
from mienf_tf.notices import Divergence, Misfit
from mienf_tf.numerics.logs import log_sum_exp
from mienf_tf.options import Stream

# Each score over stored rows takes a pass over them, so such a model is read on fewer rows.
_MAX_ROWS, _EXPENSIVE_ROWS = 15_000, 1000
# The critic reads this many latent coordinates of a side, besides their densities.
_MAX_COORDINATES = 64
_MAX_CLASSES = 32


@dataclasses.dataclass(frozen=True)
class Criticism:
    """`error` is the standard error of `net`."""

    misfit: Misfit
    error: float

    @property
    def net(self) -> float:
        """The error that the critics' bounds point to: positive if the estimate is too high."""
        misfit = self.misfit
        return misfit.x.donsker_varadhan + misfit.y.donsker_varadhan - misfit.joint.donsker_varadhan


def measure(candidate: Candidate, *, suspect: bool) -> Criticism:
    """Trees judge a `suspect` fit, and a linear critic any other."""
    cv, fit = candidate.cv, candidate.fit()
    rows = cv.thinned(fit.typical_rows, cv.rng(Stream.CRITICS))[
        : _MAX_ROWS if candidate.has_marginals else _EXPENSIVE_ROWS
    ]
    held, size_x = fit.held_out[rows], fit.xi.shape[1]
    if min(held.sum(), (~held).sum()) < 2:
        held = np.arange(len(rows)) % 2 == 0
    real, drawn = fit.latents(rows), goodness_of_fit.draws(candidate, rows)
    pmi, of_x, of_y = np.hstack(
        [goodness_of_fit.log_densities(candidate, rows, z) for z in (real, drawn)]
    )
    densities = {"joint": pmi + of_x + of_y, "x": of_x, "y": of_y}
    spaces = goodness_of_fit.in_both_axes(candidate, rows, drawn) if suspect else [(real, drawn)]
    known = np.empty((len(real), 0)) if cv.given is None else cv.given.one_hot()[rows]
    columns = {
        "x": np.arange(size_x)[:_MAX_COORDINATES],
        "y": size_x + np.arange(fit.eta.shape[1])[:_MAX_COORDINATES],
    }
    columns["joint"] = np.r_[columns["x"], columns["y"]]
    logs = {name: _scaled(density) for name, density in densities.items()}
    values: dict[str, np.ndarray] = {}
    for name, chosen in columns.items():
        cv.settings.clock.show(f"Checking the fit: {name}")
        parts = [
            logs[name],
            np.vstack([known, known]),
            _labels(real[:, chosen], drawn[:, chosen], cv.has_labels),
        ]
        for a, b in spaces:
            for step in (1, -1) if name == "joint" and suspect else (1,):
                white = np.arcsinh(
                    goodness_of_fit.whitened(a[:, chosen[::step]], b[:, chosen[::step]])
                )
                parts += [white] if suspect else [white, np.abs(white) - 0.7]
        if name == "joint":
            # With the marginal critics to lean on, their misfit cancels in the difference.
            parts += [
                _scaled(pmi),
                logs["x"],
                logs["y"],
                values["x"] + values["y"],
                values["x"] - values["y"],
            ]
        p, q = np.split(np.nan_to_num(np.column_stack(parts)).clip(-20, 20), 2)
        critic = (critics.boosted if suspect else critics.linear)(p[~held], q[~held])
        values[name] = critic(np.vstack([p, q]))
    judged = {name: [half[held] for half in np.split(value, 2)] for name, value in values.items()}
    found = {name: bounded(*pair) for name, pair in judged.items()}
    on_p = judged["joint"][0] - judged["x"][0] - judged["y"][0]
    on_q = np.exp(judged["joint"][1]) - np.exp(judged["x"][1]) - np.exp(judged["y"][1])
    error = np.sqrt((np.var(on_p) * cv.design_effect + np.var(on_q)) / held.sum())
    cheap = (
        None
        if cv.has_labels or not candidate.has_marginals
        else _entropy_bound(real[held], densities["joint"][: len(rows)][held])
    )
    return Criticism(Misfit(found["joint"], found["x"], found["y"], cheap), float(error))


def _scaled(values: np.ndarray) -> np.ndarray:
    """Real and drawn values, standardised by the draws and with their tails pulled in."""
    low, middle, high = np.percentile(np.split(values, 2)[1], [16, 50, 84])
    return np.arcsinh((values - middle) / max((high - low) / 2, 1e-6))


def _labels(real: np.ndarray, drawn: np.ndarray, any_labels: bool) -> np.ndarray:
    """The columns that hold codes of a few classes, one-hot."""
    both = np.vstack([real, drawn])
    coded = np.all((both % 1 == 0) & (both >= 0) & (both < _MAX_CLASSES), axis=0) & any_labels
    return Design(both[:, coded], [int(top) + 1 for top in both[:, coded].max(axis=0)]).one_hot()


def bounded(on_p: np.ndarray, on_q: np.ndarray) -> Divergence:
    """The bounds of `baselines.bounds`, in NumPy."""
    mean, log_mean_exp = on_p.mean(), log_sum_exp(on_q) - math.log(len(on_q))
    var_p, var_q, gap = on_p.var() + 1e-12, on_q.var() + 1e-12, (mean - on_q.mean()) ** 2
    a, d = gap + var_p + var_q, math.sqrt((gap + var_q - var_p) ** 2 + 4 * gap * var_p + 1e-40)
    atanh = math.log(a + d) - math.log(4 * var_p * var_q) / 2
    # Nishiyama's bound is blind to the sign, so a critic that points the wrong way must not count.
    nishiyama = ((a - 2 * var_p) / d * atanh + math.log(var_p / var_q) / 2) * (mean > on_q.mean())
    bounds = mean - log_mean_exp, mean - math.expm1(log_mean_exp), nishiyama
    return Divergence(*np.fmax(bounds, 0.0).tolist())


def _entropy_bound(latents: np.ndarray, log_prob: np.ndarray) -> float | None:
    """Cross-entropy less the entropy of the Gaussian with the same covariance, if positive."""
    rows, size = latents.shape
    if rows <= size + 1:
        return None
    spread = np.linalg.svd(latents - latents.mean(axis=0), compute_uv=False) / np.sqrt(rows)
    gaussian = np.sum(np.log(np.maximum(spread, 1e-300))) + size / 2 * (np.log(2 * np.pi) + 1)
    # That Gaussian is fitted to these very rows, which flatters it by about this much.
    flattery = size * (size + 3) / (4 * (rows - size))
    bound = float(-log_prob.mean() - gaussian - flattery)
    return bound if bound > 0 else None

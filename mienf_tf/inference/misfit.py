"""The paper's error bounds: how far the latent sample is from the base.

estimate − truth = KL(ξ) + KL(η) − KL(ξ, η). Each term is bounded from below on held-out rows,
so these numbers can expose a bad fit, and cannot certify a good one.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np
import tensorflow as tf

from mienf_tf.critics import bounds, classifier
from mienf_tf.preprocessing.features import Features
from mienf_tf.result import Divergence, Misfit
from mienf_tf.selection import goodness_of_fit
from mienf_tf.selection.candidate import Candidate

_MAX_ROWS = 15_000
# The critic reads this many latent coordinates of a side, besides their densities.
_MAX_COORDINATES = 64
_MAX_CLASSES = 32


@dataclasses.dataclass(frozen=True)
class Measured:
    """`error` is the standard error of `net`."""

    misfit: Misfit
    error: float

    @property
    def net(self) -> float:
        """The error that the critics' bounds point to: positive if the estimate is too high."""
        misfit = self.misfit
        return misfit.x.donsker_varadhan + misfit.y.donsker_varadhan - misfit.joint.donsker_varadhan

    def allowance(self, overfitting_bias: float) -> float:
        """A standard error for a fit that is known to be imperfect, in a way not yet corrected."""
        return math.hypot(max(self.net, -self.net - overfitting_bias, 0.0), self.error) / 2


def measure(candidate: Candidate, *, suspect: bool) -> Measured:
    """A network judges a `suspect` fit, and a linear critic any other."""
    cv, fit = candidate.cv, candidate.fit(0)
    rows = cv.rng(9).permutation(fit.rows)[:_MAX_ROWS]
    held = fit.held_out[rows]
    base, drawn = goodness_of_fit.base_and_draws(candidate, rows)
    real = fit.latents[rows]
    densities = {
        "joint": [base.log_prob(z) for z in (real, drawn)],
        "x": [base.marginal_x().log_prob(base.split(z)[0]) for z in (real, drawn)],
        "y": [base.marginal_y().log_prob(base.split(z)[1]) for z in (real, drawn)],
    }
    spaces = goodness_of_fit.in_both_axes(candidate, rows, drawn) if suspect else [(real, drawn)]
    known = real[:, :0] if cv.given is None else cv.given.one_hot()[rows]
    columns = {
        "x": np.arange(base.size_x)[:_MAX_COORDINATES],
        "y": base.size_x + np.arange(base.size_y)[:_MAX_COORDINATES],
    }
    columns["joint"] = np.r_[columns["x"], columns["y"]]
    logs = {name: _scaled(np.concatenate(pair)) for name, pair in densities.items()}
    pmi = _scaled(
        np.concatenate(densities["joint"])
        - np.concatenate(densities["x"])
        - np.concatenate(densities["y"])
    )
    values: dict[str, np.ndarray] = {}
    for name, chosen in columns.items():
        cv.settings.progress(f"Checking the fit: {name}")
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
                parts += [white, np.abs(white) - 0.7]
        if name == "joint":
            # With the marginal critics to lean on, their misfit cancels in the difference.
            parts += [
                pmi,
                logs["x"],
                logs["y"],
                values["x"] + values["y"],
                values["x"] - values["y"],
            ]
        p, q = np.split(np.nan_to_num(np.column_stack(parts)).clip(-20, 20), 2)
        if suspect:
            checks = cv.settings.effort.critic_checks
            seed = int(cv.rng(10).integers(2**31))
            critic = classifier.network_critic(p[~held], q[~held], checks=checks, seed=seed)
        else:
            critic = classifier.linear_critic(p[~held], q[~held])
        values[name] = critic(np.vstack([p, q]))
    judged = {name: [half[held] for half in np.split(value, 2)] for name, value in values.items()}
    found = {name: _divergence(*pair) for name, pair in judged.items()}
    on_p = judged["joint"][0] - judged["x"][0] - judged["y"][0]
    on_q = np.exp(judged["joint"][1]) - np.exp(judged["x"][1]) - np.exp(judged["y"][1])
    error = np.sqrt((np.var(on_p) * cv.design_effect + np.var(on_q)) / held.sum())
    cheap = (
        None
        if cv.has_labels or candidate.over_rows
        else _entropy_bound(real[held], np.asarray(densities["joint"][0])[held])
    )
    return Measured(Misfit(found["joint"], found["x"], found["y"], cheap), float(error))


def _scaled(values: np.ndarray) -> np.ndarray:
    """Real and drawn values, standardised by the draws and with their tails pulled in."""
    low, middle, high = np.percentile(np.split(values, 2)[1], [16, 50, 84])
    return np.arcsinh((values - middle) / max((high - low) / 2, 1e-6))


def _labels(real: np.ndarray, drawn: np.ndarray, any_labels: bool) -> np.ndarray:
    """The columns that hold codes of a few classes, one-hot."""
    both = np.vstack([real, drawn])
    coded = np.all((both % 1 == 0) & (both >= 0) & (both < _MAX_CLASSES), axis=0) & any_labels
    return Features(both[:, coded], [int(top) + 1 for top in both[:, coded].max(axis=0)]).one_hot()


def _divergence(on_p: np.ndarray, on_q: np.ndarray) -> Divergence:
    found = {
        name: float(bound(tf.constant(on_p), tf.constant(on_q)))
        for name, bound in bounds.BOUNDS.items()
    }
    # Nishiyama's bound is blind to the sign, so a critic that points the wrong way must not count.
    found["nishiyama"] *= on_p.mean() > on_q.mean()
    return Divergence(**{name: float(np.fmax(value, 0.0)) for name, value in found.items()})


def _entropy_bound(latents: np.ndarray, log_prob: np.ndarray) -> float | None:
    """Cross-entropy less the entropy of the Gaussian with the same covariance, if positive."""
    rows, size = latents.shape
    if rows <= size + 1:
        return None
    spread = np.linalg.svd(latents - latents.mean(axis=0), compute_uv=False) / np.sqrt(rows)
    gaussian = np.sum(np.log(np.maximum(spread, 1e-300))) + size / 2 * np.log(2 * np.pi * np.e)
    # That Gaussian is fitted to these very rows, which flatters it by about this much.
    flattery = size * (size + 3) / (4 * (rows - size))
    bound = float(-log_prob.mean() - gaussian - flattery)
    return bound if bound > 0 else None

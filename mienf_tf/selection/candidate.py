"""A way to fit a model to any fold, and the comparison of two such ways on held-out rows."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from mienf_tf import flows
from mienf_tf.bases import Base
from mienf_tf.model import MIENF
from mienf_tf.selection.folds import FOLDS, SMALL_SAMPLE, CrossValidation, Transform

# A richer model must lead by this many standard errors, and by more than rounding.
_MARGIN, _TIE = 1.0, 2e-4
# More folds are not worth fitting to settle a difference below this, in nats.
_NEGLIGIBLE = 0.004
# One row counts for at most this many nats when judging whether a lead is real.
_ROW_LIMIT = 10.0
_VALUES_AT_ONCE = 8_000_000


@dataclasses.dataclass(frozen=True)
class Layers:
    """The layers fitted to one fold, on the output of a view, and what the fit knows of itself."""

    flow_x: flows.Flow
    flow_y: flows.Flow
    base: Base
    #: Where the truth lies between the held-out (0) and the training (1) mean PMI.
    optimism: float = 0.5
    #: The standard error of `optimism`.
    slack: float = 0.25
    #: MI that may hide in directions the fit left out, in nats.
    detection_limit: float = 0.0
    #: Rows of (step, training loss, held-out loss).
    curve: np.ndarray | None = None
    #: "diverged" or "not_converged".
    trouble: str | None = None


@dataclasses.dataclass(frozen=True)
class Fit:
    """One fold's model, applied to all rows."""

    parts: Layers
    held_out: np.ndarray
    latents: np.ndarray
    log_prob: np.ndarray
    pmi: np.ndarray


@dataclasses.dataclass(eq=False)
class Candidate:
    cv: CrossValidation
    view: Transform
    base: str
    flow: str
    make: Callable[[int], Layers]
    trained: bool = False
    fits: dict[int, Fit] = dataclasses.field(default_factory=dict)

    @property
    def folds(self) -> int:
        """How many folds a final estimate is worth."""
        effort = self.cv.settings.effort
        if self.cv.rows <= SMALL_SAMPLE:
            return FOLDS
        return effort.trained_folds if self.trained else effort.folds

    def fit(self, fold: int) -> Fit:
        if fold not in self.fits:
            self.cv.settings.progress(f"Fitting {self.base}, {self.flow}: fold {fold + 1}")
            parts = self.make(fold)
            data = inputs(self.cv, self.view)
            latents, log_prob, pmi = apply(bare_model(parts, self.cv.independent_share), data)
            held_out = self.cv.fold == fold
            self.fits[fold] = Fit(parts, held_out, latents, log_prob + self.view.log_det, pmi)
        return self.fits[fold]

    def whole(self, fold: int) -> Layers:
        """A fold's layers with the view in preprocessor, so that they read the cv's own columns."""
        parts = self.fit(fold).parts
        return dataclasses.replace(
            parts,
            flow_x=flows.Chain([self.view.flows[0], parts.flow_x]),
            flow_y=flows.Chain([self.view.flows[1], parts.flow_y]),
        )

    def scores(self, fold: int) -> np.ndarray:
        """What it is judged by, for each of a fold's held-out rows."""
        fit = self.fit(fold)
        scores = (fit.pmi if self.cv.is_classification else fit.log_prob)[fit.held_out]
        return np.where(np.isfinite(scores + fit.pmi[fit.held_out]), scores, -1e30)

    def conditional(self, fold: int, target: int) -> np.ndarray:
        """The log-density of x (0) or y (1) given the other, on a fold's held-out rows."""
        cv, fit, whole = self.cv, self.fit(fold), self.whole(fold)
        base = whole.base.distribution(cv.given and cv.given.values[fit.held_out])
        values = (cv.x, cv.y)[target].values[fit.held_out]
        latents, log_det = (whole.flow_x, whole.flow_y)[target].transform(values)
        marginal = base.marginal_y() if target else base.marginal_x()
        total = fit.pmi[fit.held_out] + marginal.log_prob(latents).numpy() + log_det.numpy()
        return np.where(np.isfinite(total), total, -1e30)

    def beats(self, other: Candidate) -> bool:
        """Compares on one fold after another, until the answer is clear."""
        lead = np.zeros(0)
        for fold in range(min(self.folds, other.folds)):
            lead = np.r_[lead, self.scores(fold) - other.scores(fold)]
            tame = np.clip(lead, np.median(lead) - _ROW_LIMIT, np.median(lead) + _ROW_LIMIT)
            mean, error = tame.mean(), tame.std() * math.sqrt(self.cv.design_effect / len(lead))
            clear = mean > 3 * error or mean < -error or mean + 2 * error < _NEGLIGIBLE
            if self.cv.settings.agreed(clear and len(lead) >= min(300, self.cv.rows / 2)):
                break
        return bool(self.cv.settings.agreed(lead.mean() > 0 and mean > _MARGIN * error + _TIE))


def bare_model(parts: Layers, independent_share: float = 0.0) -> MIENF:
    layers = parts.flow_x, parts.flow_y, parts.base
    return MIENF(*layers, standardize=False, independent_share=independent_share)


def inputs(cv: CrossValidation, view: Transform) -> dict[str, np.ndarray]:
    """All rows, as a model behind `view` takes them."""
    sides = {"x": view.x, "y": view.y, "given": cv.given}
    return {name: side.shaped for name, side in sides.items() if side is not None}


def apply(model: MIENF, data: dict[str, np.ndarray]) -> list[np.ndarray]:
    """The latents, log-density and PMI of rows, taken in pieces that keep memory bounded."""
    model.build({name: values.shape for name, values in data.items()})
    widest = max((math.prod(weight.shape[:2]) for weight in model.weights), default=1)
    step = max(_VALUES_AT_ONCE // max(widest, 1), 500)
    pieces = []
    for start in range(0, len(data["x"]), step):
        encoded, *rest = model._assess({k: v[start : start + step] for k, v in data.items()})
        pieces.append([tensor.numpy() for tensor in (encoded.latents, *rest)])
    return [np.concatenate(column) for column in zip(*pieces, strict=True)]

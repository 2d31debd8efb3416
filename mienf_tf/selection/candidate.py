"""A way to fit a model to any fold."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from mienf_tf import flows
from mienf_tf.bases import Base
from mienf_tf.model import MIENF
from mienf_tf.preprocessing.features import Transform
from mienf_tf.selection.folds import FOLDS, SMALL_SAMPLE, CrossValidation


@dataclasses.dataclass(frozen=True)
class Layers:
    """The layers fitted to one fold, behind a transform, and what the fit knows of itself."""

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
    """One fold's model, applied to its held-out rows and to rows it has `seen`. Others are NaN."""

    layers: Layers
    held_out: np.ndarray
    seen: np.ndarray
    latents: np.ndarray
    log_prob: np.ndarray
    pmi: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return np.flatnonzero(self.held_out | self.seen)


@dataclasses.dataclass(frozen=True)
class Encoding:
    """What a candidate that reads a side through a code knows of its own losses."""

    #: For each wide side, the share of its variance that the code does not restore.
    unrestored: dict[str, float] = dataclasses.field(default_factory=dict)
    #: Nats that an encoder's overfitting costs, beyond the base's.
    overfitting_bias: float = 0.0
    #: Whether what is left unexplained may be the code's own error, and not noise.
    at_its_limit: bool = False
    #: Nats lost by reading numbers as cells.
    coarseness: float = 0.0


@dataclasses.dataclass(eq=False)
class Candidate:
    """`base` and `flow` are for display. `make` fits the layers of a fold."""

    cv: CrossValidation
    transform: Transform
    base: str
    flow: str
    make: Callable[[int], Layers]
    _: dataclasses.KW_ONLY
    #: For x and y, whether its flow is a bijection onto a side whose density the base has.
    keeps: tuple[bool, bool] = (True, True)
    #: Whether its flows were found to lose nothing, though they are no bijections.
    sufficient: bool = False
    #: Whether each fold takes gradient steps of its own.
    trained: bool = False
    #: Whether it trades detail for noise, and so may read low while it seems to fit.
    smooths: bool = False
    #: Whether it learns a function of any form, so that more rows would teach it more.
    learns: bool = False
    #: Whether its marginals are stored rows. Such a model is dear to apply.
    over_rows: bool = False
    #: The rows that it may be fitted and judged on, if not all.
    usable: np.ndarray | None = None
    #: Each fold's flows in front of `transform`, which holds every row as its own fold's read it.
    encoders: Callable[[int], tuple[flows.Flow, flows.Flow]] | None = None
    encoding: Callable[[], Encoding] = Encoding
    #: The same, with couplings trained on its parts, if its family has a way of its own.
    refine: Callable[[], Candidate] | None = None
    #: A cheaper candidate whose learning curve has the same shape, such as one of an average.
    learns_like: Candidate | None = None
    fits: dict[int, Fit] = dataclasses.field(default_factory=dict, init=False)

    @property
    def is_bijective(self) -> bool:
        return all(self.keeps)

    @property
    def loses_nothing(self) -> bool:
        return self.is_bijective or self.sufficient

    def gap(self, fold: int = 0) -> float:
        """How much higher a fold's PMI is on rows that it has seen."""
        fit = self.fit(fold)
        return max(float(fit.pmi[fit.seen].mean() - fit.pmi[fit.held_out].mean()), 0.0)

    @property
    def noise(self) -> float:
        """Nats not worth working for: the estimate's sampling error, within the effort's leeway."""
        fit = self.fit(0)
        error = float(fit.pmi[fit.held_out].std()) / self.cv.draws**0.5
        return min(self.cv.settings.effort.leeway, error)

    @property
    def folds(self) -> int:
        """How many folds a final estimate is worth."""
        effort = self.cv.settings.effort
        if self.cv.rows <= SMALL_SAMPLE or self.learns:
            return FOLDS
        return effort.trained_folds if self.trained else effort.folds

    def fit(self, fold: int) -> Fit:
        if fold not in self.fits:
            cv = self.cv
            cv.settings.progress(f"Fitting {self.base}, {self.flow}: fold {fold % FOLDS + 1}")
            layers, held_out, seen = self.make(fold), cv.held_out(fold), cv.training(fold)
            if self.over_rows or self.learns:
                # Over all folds each row is then seen once and held out once, so noise cancels.
                seen = seen & cv.held_out(fold + 1)
            if self.usable is not None:
                held_out, seen = held_out & self.usable, seen & self.usable
            rows = held_out | seen
            data = {name: values[rows] for name, values in inputs(cv, self.transform).items()}
            found = bare_model(layers, cv.independent_share)._assess_in_pieces(data)
            latents, log_prob, pmi = (np.full((cv.rows, *v.shape[1:]), np.nan) for v in found)
            latents[rows], log_prob[rows], pmi[rows] = found
            self.fits[fold] = Fit(
                layers, held_out, seen, latents, log_prob + self.transform.log_det, pmi
            )
        return self.fits[fold]

    def whole(self, fold: int) -> Layers:
        """A fold's layers with the transform in front, so that they read the features."""
        layers, before = self.fit(fold).layers, self.transform.flows
        if self.encoders is not None:
            x, y = self.encoders(fold % FOLDS)
            before = flows.Chain([x, before[0]]), flows.Chain([y, before[1]])
        return dataclasses.replace(
            layers,
            flow_x=flows.Chain([before[0], layers.flow_x]),
            flow_y=flows.Chain([before[1], layers.flow_y]),
        )


def bare_model(layers: Layers, independent_share: float = 0.0) -> MIENF:
    parts = layers.flow_x, layers.flow_y, layers.base
    return MIENF(*parts, standardize=False, independent_share=independent_share)


def inputs(cv: CrossValidation, transform: Transform) -> dict[str, np.ndarray]:
    """All rows, as a model behind `transform` takes them."""
    sides = {"x": transform.x, "y": transform.y, "given": cv.given}
    return {name: side.shaped for name, side in sides.items() if side is not None}

"""Feature selection as a scikit-learn transformer."""

from __future__ import annotations

import importlib
import os
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from mienf_tf.data import containers
from mienf_tf.errors import InputError
from mienf_tf.options import Verdicts
from mienf_tf.questions.selection import select

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _holds_words(array: np.ndarray) -> bool:
    if array.dtype == object:
        return any(isinstance(cell, str | bytes | None) for cell in array.flat)
    return array.dtype.kind in "US"


class MISelector(SelectorMixin, BaseEstimator):
    """Adds the column that tells most about the target given those already chosen, step by step.

    Args:
        n_features_to_select: A count, a share of the columns, or "auto" to stop when held-out
            rows confirm no further gain. "auto" also drops a column that later ones make needless.
        keep: The names or positions of columns that the selection starts with, and never drops.

    The other options are those of `rank_features`.

    Attributes:
        steps_: A row for each chosen column, in order: its `gain` in nats (`gain_low`,
            `gain_high`), the running total `mi` (`low`, `high`), and warning codes.
        support_: A mask of the chosen columns.

    Examples:
        >>> X = np.random.default_rng(0).normal(size=(500, 4))
        >>> MISelector().fit(X[:, :3], X[:, 1] ** 2 + X[:, 3]).get_support().tolist()
        [False, True, False]
    """

    def __init__(
        self,
        n_features_to_select: int | float | str = "auto",
        *,
        keep: Any = None,
        effort: str = "fast",
        discrete: str | Verdicts = "auto",
        missing: str = "error",
        order: str = "auto",
        n_jobs: int | None = None,
        seed: int = 0,
        verbose: bool | str = "auto",
    ) -> None:
        self.n_features_to_select, self.keep = n_features_to_select, keep
        self.effort, self.discrete, self.missing, self.order = effort, discrete, missing, order
        self.n_jobs, self.seed, self.verbose = n_jobs, seed, verbose

    def fit(
        self, X: Any, y: Any, *, groups: Any = None, weights: Any = None, sample_weight: Any = None
    ) -> MISelector:
        """`y` may have several columns, which are then predicted together.

        `groups` labels each row's patient, trial or batch, which is held out whole. `weights`, or
        `sample_weight`, are sampling weights, as in `estimate_mi`. As everywhere in scikit-learn,
        rows pair by position.
        """
        if weights is not None and sample_weight is not None:
            raise InputError("Pass `weights` or `sample_weight`, not both: they mean the same.")
        weights = sample_weight if weights is None else weights
        if hasattr(X, "columns"):  # a frame may hold words
            validate_data(self, X, y, skip_check_array=True)
        else:
            holds_words = isinstance(X, np.ndarray) and _holds_words(X)
            takes_gaps = self.missing != "error"
            checked = validate_data(
                self,
                X,
                np.zeros(len(y)) if takes_gaps and y is not None else y,
                accept_sparse="csc",
                multi_output=True,
                dtype=None if holds_words else "numeric",
                ensure_all_finite=not takes_gaps,
            )
            X, y = checked[0], y if takes_gaps else checked[1]
        options = self.get_params()
        wanted, keep = options.pop("n_features_to_select"), options.pop("keep")
        rows: dict[str, Any] = {"groups": groups, "weights": weights, "by_position": True}
        self.support_, self.steps_ = select(X, y, wanted, keep, **options, **rows)
        return self

    def transform(self, X: Any) -> Any:
        """The chosen columns. Under `set_output`, each keeps its type."""
        if not hasattr(X, "columns"):
            return super().transform(X)
        check_is_fitted(self)
        validate_data(self, X, reset=False, skip_check_array=True)
        places, library = np.flatnonzero(self.support_).tolist(), type(X).__module__.split(".")[0]
        output = getattr(self, "_sklearn_output_config", {}).get("transform")
        output = output or get_config()["transform_output"]
        if output == library == "polars":
            return X[:, places]
        chosen = containers.read("X", X).as_frame().iloc[:, places]
        if output == "polars":
            return importlib.import_module("polars").from_pandas(chosen)
        return chosen if output == "pandas" else chosen.to_numpy()

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return self.support_

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draws each step's gain and the running total. Saves to `path`."""
        from mienf_tf.output import table_figures

        check_is_fitted(self)
        return table_figures.steps(self.steps_, path)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing != "error"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

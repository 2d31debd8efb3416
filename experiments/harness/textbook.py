"""What a statistician would try first: LightGBM's defaults, a linear model, partial correlation."""

from __future__ import annotations

import warnings

import lightgbm
import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn import linear_model, model_selection
from sklearn.exceptions import ConvergenceWarning

from experiments.harness.quick_tools import for_lightgbm
from experiments.real.constructions import design_of


def predicted_mi(x: pd.DataFrame, y: np.ndarray) -> float:
    """The larger of the two models' held-out mean PMI. A number gets Gaussian noise."""
    is_label = y.dtype.kind in "UO"
    coded = for_lightgbm(x)
    trees = (lightgbm.LGBMClassifier if is_label else lightgbm.LGBMRegressor)(verbose=-1, n_jobs=1)
    line = linear_model.LogisticRegression() if is_label else linear_model.RidgeCV()
    folds = model_selection.KFold(5, shuffle=True, random_state=0)
    method, found = "predict_proba" if is_label else "predict", []
    for model, inputs in ((trees, coded), (line, design_of(x.drop(columns=_names(x))))):
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            predicted = model_selection.cross_val_predict(model, inputs, y, cv=folds, method=method)
        found.append((_of_classes if is_label else _of_numbers)(predicted, y))
    return max(*found, 0.0)


def _names(x: pd.DataFrame) -> list[str]:
    """Texts that name single rows, which no one would write one-hot."""
    words = x.select_dtypes(exclude=["number", "bool"]).columns
    return [name for name in words if x[name].nunique() > len(x) / 2]


def _of_classes(chances: np.ndarray, y: np.ndarray) -> float:
    _, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
    return float(stats.entropy(counts) + np.log(chances[np.arange(len(y)), codes] + 1e-6).mean())


def _of_numbers(means: np.ndarray, y: np.ndarray) -> float:
    spread, others = np.std(y - means), means[:200]
    marginal = special.logsumexp(stats.norm.logpdf(y[:, None], others, spread), axis=1)
    return float(np.mean(stats.norm.logpdf(y, means, spread) - marginal) + np.log(len(others)))


def partial_correlation(table: pd.DataFrame) -> set[frozenset[str]]:
    """Each pair given all other columns, by Fisher's z and Benjamini and Hochberg's correction."""
    precision, pairs = np.linalg.pinv(table.corr()), np.triu_indices(table.shape[1], 1)
    scales = np.sqrt(np.diag(precision))
    correlations = (precision / np.outer(scales, scales))[pairs]
    z = np.arctanh(np.abs(correlations)) * np.sqrt(len(table) - table.shape[1] - 1)
    is_kept = stats.false_discovery_control(2 * stats.norm.sf(z)) <= 0.05
    return {frozenset(table.columns[pair]) for pair in np.transpose(pairs)[is_kept]}

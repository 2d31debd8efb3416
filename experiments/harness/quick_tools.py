"""For each question, the quickest tool that a user would pick in our place.

Each takes a table of numbers whose last column is the target. Imports come late, as in a script.
"""

from __future__ import annotations

import itertools
import sys
from typing import Any

import numpy as np
import pandas as pd


def _trees(kind: str = "LGBMRegressor") -> Any:
    import lightgbm

    return getattr(lightgbm, kind)(n_estimators=50, num_leaves=8, n_jobs=1, verbose=-1)


def for_lightgbm(x: pd.DataFrame) -> pd.DataFrame:
    """With words as categories, and with no name that it would refuse."""
    words = x.select_dtypes(exclude=["number", "bool"]).columns
    return x.astype(dict.fromkeys(words, "category")).set_axis(range(x.shape[1]), axis=1)


def small_lightgbm(x: pd.DataFrame, y: Any, *, is_label: bool = False) -> None:
    """Five folds of 50 trees with eight leaves."""
    from sklearn.model_selection import KFold, cross_val_predict

    trees = _trees("LGBMClassifier" if is_label else "LGBMRegressor")
    cross_val_predict(trees, for_lightgbm(x), y, cv=KFold(5, shuffle=True, random_state=0))


def lightgbm(table: pd.DataFrame) -> None:
    small_lightgbm(table.iloc[:, :-1], table.iloc[:, -1])


def two_lightgbms(table: pd.DataFrame) -> None:
    lightgbm(table)
    lightgbm(table.iloc[:, 1:])


def three_lightgbms(table: pd.DataFrame) -> None:
    for places in ([0, -1], [1, -1], [0, 1, -1]):
        lightgbm(table.iloc[:, places])


def permutation_importance(table: pd.DataFrame) -> None:
    from sklearn import inspection, model_selection

    x, x_new, y, y_new = model_selection.train_test_split(table.iloc[:, :-1], table.iloc[:, -1])
    inspection.permutation_importance(_trees().fit(x, y), x_new, y_new)


def scikit_learn_mi(table: pd.DataFrame) -> None:
    from sklearn.feature_selection import mutual_info_regression

    mutual_info_regression(table.iloc[:, :-1], table.iloc[:, -1])


def scikit_learn_pair(table: pd.DataFrame) -> None:
    scikit_learn_mi(table.iloc[:, [0, -1]])


def scikit_learn_pairs(table: pd.DataFrame) -> None:
    for end in range(2, table.shape[1] + 1):
        scikit_learn_mi(table.iloc[:, :end])


def scikit_learn_lags(table: pd.DataFrame) -> None:
    shifted = [np.roll(table.iloc[:, 0], lag) for lag in range(-5, 6)]
    scikit_learn_mi(pd.DataFrame(np.c_[*shifted, table.iloc[:, -1]]))


def spearman(table: pd.DataFrame) -> None:
    from scipy import stats

    stats.spearmanr(table.iloc[:, 0], table.iloc[:, -1])


def _partial_correlation(ends: np.ndarray, given: np.ndarray) -> None:
    from scipy import stats

    terms = np.c_[given, np.ones(len(given))]
    stats.pearsonr(*(ends - terms @ np.linalg.lstsq(terms, ends)[0]).T)


def partial_correlation(table: pd.DataFrame) -> None:
    _partial_correlation(table.to_numpy()[:, [0, -1]], table.to_numpy()[:, 1:-1])


def granger(table: pd.DataFrame) -> None:
    source, target = table.to_numpy()[:, [0, -1]].T
    _partial_correlation(np.c_[source[:-1], target[1:]], target[:-1])


def scipy_entropy(table: pd.DataFrame) -> None:
    from scipy import stats

    stats.differential_entropy(table.iloc[:, -1])


def log_determinants(table: pd.DataFrame) -> None:
    correlations = table.iloc[:, -3:].corr("spearman").to_numpy()
    for kept in map(list, [range(3), *itertools.combinations(range(3), 2)]):
        np.linalg.slogdet(correlations[np.ix_(kept, kept)])


def pc(table: pd.DataFrame) -> None:
    from causallearn.search.ConstraintBased import PC

    PC.pc(table.to_numpy(), show_progress=False)


def classifier_test(table: pd.DataFrame) -> None:
    small_lightgbm(table, np.arange(len(table)) % 2, is_label=True)


if __name__ == "__main__":
    globals()[sys.argv[1]](pd.read_csv(sys.argv[2]))

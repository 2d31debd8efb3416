"""Mutual information by normalizing flows, with an interval and honest warnings.

>>> import mienf_tf
>>> x, y, truth = mienf_tf.datasets.student(5000, dim=2, mi=1.0)
>>> round(float(mienf_tf.estimate_mi(x, y)), 1)
1.0
"""

import importlib
import os
import sys
from typing import Any

from mienf_tf.options import runs_as_command

__version__ = "2.0.0"

_HOMES = {
    "InformationPlane": "questions.information_plane",
    "InputError": "errors",
    "MIENF": "model",
    "MISelector": "questions.selector",
    "Result": "output.result",
    "compare": "questions.comparisons",
    "decompose": "questions.comparisons",
    "drift": "questions.drift",
    "entropy": "questions.entropies",
    "estimate_mi": "questions.estimate",
    "explain": "questions.explanation",
    "feature_scores": "questions.ranking",
    "independence_test": "questions.estimate",
    "infer_network": "questions.network",
    "information_profile": "questions.profile",
    "lagged_mi": "questions.lags",
    "o_information": "questions.entropies",
    "pairwise_mi": "questions.ranking",
    "rank_features": "questions.ranking",
    "total_correlation": "questions.entropies",
    "transfer_entropy": "questions.transfer",
}
_PACKAGES = (
    "baselines",
    "bases",
    "bijectors",
    "datasets",
    "distributions",
    "flows",
    "layers",
    "plots",
)
__all__ = [*_HOMES, *_PACKAGES]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)


def _require_tensorflow_backend() -> None:
    backend = os.environ.get("KERAS_BACKEND", "tensorflow") or "tensorflow"
    if backend == "tensorflow" or "keras" in sys.modules:  # then Keras itself has the last word
        backend = importlib.import_module("keras").backend.backend()
    if backend != "tensorflow":
        raise ImportError(
            f"mienf_tf needs TensorFlow as backend, not {backend!r}: set KERAS_BACKEND=tensorflow."
        )


# Keras can load a saved model only once its classes are imported. The command line and the
# processes of `n_jobs` put that off, since many of their answers need no TensorFlow.
if not (runs_as_command() or os.environ.get("MIENF_LAZY_IMPORT")):
    _require_tensorflow_backend()
    importlib.import_module(f"{__name__}.model")
    importlib.import_module(f"{__name__}.layers")

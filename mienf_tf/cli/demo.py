"""`mienf demo`."""

from __future__ import annotations

from typing import Any

import numpy as np
from absl.flags import FlagValues

from mienf_tf import datasets
from mienf_tf.cli.wording import with_flags
from mienf_tf.errors import InputError
from mienf_tf.output.result import Result
from mienf_tf.questions.estimate import estimate_mi
from mienf_tf.questions.ranking import rank_features

_ROWS = 5000
_MEASUREMENTS = {
    "bmi": "body mass index",
    "s5": "triglycerides",
    "bp": "blood pressure",
    "s6": "blood sugar",
    "age": "age",
    "sex": "sex",
}


def demo(flags: FlagValues, paths: list[str]) -> None:
    if paths:
        raise InputError("The demo takes no file. For your own data, use `mienf estimate`.")
    from sklearn.datasets import load_diabetes

    seed, verbose = flags.seed, "auto" if flags.progress is None else flags.progress

    def estimate(x: Any, y: Any) -> Result:
        return estimate_mi(x, y, seed=seed, verbose=verbose)

    tasks = {
        "Gaussian, 1 + 1 columns": datasets.gaussian(_ROWS, mi=0.5, seed=seed),
        "Student, heavy tails, 3 + 3": datasets.student(_ROWS, dim=3, mi=1.0, df=2, seed=seed),
        "Smoothed uniform, 4 + 4": datasets.smoothed_uniform(_ROWS, dim=4, mi=3.0, seed=seed),
        "Correlated uniform, 8 + 8": datasets.uniform(_ROWS, dim=8, mi=10.0, seed=seed),
    }
    print(f"Data with a known answer: {_ROWS:,} rows each, in nats\n")
    print(f"{'':30}{'truth':>8}{'estimate':>10}   95% interval", flush=True)
    for name, (x, y, truth) in tasks.items():
        result = estimate(x, y)
        low, high = result.interval
        doubts = "".join(f"  ({warning.code})" for warning in result.warnings)
        print(
            f"{name:30}{truth:8.3f}{result.mi:10.3f}   {low:.3f} to {high:.3f}{doubts}", flush=True
        )
    study = load_diabetes(as_frame=True, scaled=False)
    table = study.data.rename(columns=_MEASUREMENTS)[list(_MEASUREMENTS.values())]
    table["(a roll of dice)"] = np.random.default_rng(seed).integers(1, 7, len(table))
    print(
        "\nReal data: 442 patients with diabetes (Efron, Hastie, Johnstone and Tibshirani, 2004)."
    )
    print("What tells most about how far the disease has progressed a year later?\n")
    print(f"{'':30}{'':8}{'estimate':>10}   95% interval")
    for name, row in rank_features(table, study.target, seed=seed, verbose=False).iterrows():
        print(f"{name:38}{row.mi:10.3f}   {row.low:.3f} to {row.high:.3f}")
    print("\nBody mass index, triglycerides and blood pressure together:\n", flush=True)
    print(with_flags(str(estimate(table.iloc[:, :3], study.target))))

"""One worker of a test cluster, and the jobs that it shares with a single device."""

import json
import os
from pathlib import Path

import keras
import numpy as np
import tensorflow as tf

from mienf_tf import MIENF, bases, datasets, estimate_mi, flows
from mienf_tf.cli.devices import strategy_named
from mienf_tf.model import BASES, FLOWS
from mienf_tf.training import schedule
from mienf_tf.training.trainer import Trainer
from tests.support import small_flow


def everything():
    """Every flow and every base in one model, since tracing each model takes long."""
    first, *rest = (small_flow(name) for name in reversed(FLOWS))
    blocks = [make() for make in BASES.values()]
    base = bases.Product(blocks, sizes=[(2, 2)] + [(1, 1)] * (len(blocks) - 1))
    return MIENF(flows.Chain([first, *rest[2:]]), flows.Chain(rest[:2]), base)


def plain():
    return MIENF("linear", "linear", "gaussian")


#: XLA compiles anew for each size of batch, so the small model stands for all in that respect.
MODELS = {everything: {"jit_compile": False}, plain: {}}


def image_and_vector(rows, seed=0):
    x, noise = np.random.default_rng(seed).normal(size=(2, rows, 6))
    return {"x": x.reshape(rows, 2, 3), "y": x + noise}


def trained_weights(make, strategy, clip=2.0, **options):
    """Batches of 7, 7 and 1 rows: uneven, and with nothing for one replica to do."""
    data = image_and_vector(15)
    with (strategy or tf.distribute.get_strategy()).scope():
        model = make()
        model.compile(
            keras.optimizers.SGD(0.02, momentum=0.5, global_clipnorm=clip),
            **MODELS[make] | options,
        )
    model.fit(image_and_vector(400, seed=1), epochs=0, verbose=0)
    checked = data if make is plain else None
    logs = model.fit(data, batch_size=7, epochs=2, validation_data=checked, verbose=0).history
    predicted = model.predict(data, batch_size=7, verbose=0) if checked else []
    return np.concatenate([*model.get_weights(), *logs.values(), predicted], axis=None)


def bent_estimate(**options):
    x, y, _ = datasets.gaussian(3000, dim=2, mi=1.0)
    x[:, 1] += x[:, 0] ** 2
    return estimate_mi(
        x, y, base="tridiagonal", flow=(flows.RealNVP(blocks=1), "linear"), effort="fast", **options
    ).mi


def automatic_result(**options):
    """A default estimate that compares many close candidates, and trains networks."""
    x, noise = np.split(np.random.default_rng(0).normal(size=(1000, 7)), [6], axis=1)
    y = x.max(axis=1, keepdims=True) + noise / 5
    return x, y, estimate_mi(x, y, **options)


def round_differently():
    """As another processor would: the last digits of decompositions and of gradients change."""
    cholesky, gradient = np.linalg.cholesky, Trainer._gradient
    np.linalg.cholesky = lambda matrix: cholesky(matrix) * (1 + 1e-13)
    Trainer._gradient = lambda *arguments: gradient(*arguments) * (1 + 3e-7)


def main(job, folder, index):
    folder = Path(folder)
    tf.debugging.disable_traceback_filtering()
    strategy = strategy_named("multi_worker")
    if job == "fit":
        found = [trained_weights(make, strategy).tolist() for make in MODELS]
    elif job == "automatic":
        if not strategy.extended.should_checkpoint:
            round_differently()
        x, y, result = automatic_result(strategy=strategy, verbose=True)
        found = [result.mi, result.lower_bound, float(result.model((x, y))[0]), result.pmi[0]]
    else:
        if job == "killed" and not strategy.extended.should_checkpoint:
            record, calls = schedule._Progress.record, iter(range(99))
            schedule._Progress.record = lambda *run: (
                record(*run) if next(calls) < 6 else os.kill(os.getpid(), 9)
            )
        elif job == "killed":
            schedule._SECONDS_BETWEEN_SAVES = 0
        found = bent_estimate(
            strategy=strategy, checkpoint_dir=folder / "checkpoints", verbose=True
        )
    (folder / f"{index}.json").write_text(json.dumps(found))

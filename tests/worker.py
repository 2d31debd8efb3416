"""One worker of a test cluster, and the jobs that it shares with a single device."""

import json
import os
import sys
from pathlib import Path

import keras
import numpy as np
import tensorflow as tf

from mienf_tf import datasets, estimate_mi
from mienf_tf.cli.devices import strategy_named
from tests.support import every_model, image_and_vector, small_model


def trained_weights(names, strategy, **options):
    """Batches of 7, 7 and 1 rows: uneven, and with nothing for one replica to do."""
    data = image_and_vector(15)
    with (strategy or tf.distribute.get_strategy()).scope():
        model = small_model(*names)
        model.compile(
            keras.optimizers.SGD(0.02, momentum=0.5, global_clipnorm=options.pop("clip", 2.0)),
            **options,
        )
    model.fit(image_and_vector(400, seed=1), epochs=0, verbose=0)
    logs = model.fit(data, batch_size=7, epochs=2, validation_data=data, verbose=0).history
    predicted = model.predict(data, batch_size=7, verbose=0)
    return np.concatenate([*model.get_weights(), *logs.values(), predicted], axis=None)


def bent_estimate(**options):
    x, y, _ = datasets.gaussian(3000, dim=2, mi=1.0)
    x[:, 1] += x[:, 0] ** 2
    from mienf_tf.flows import RealNVP

    return estimate_mi(
        x, y, base="tridiagonal", flow=(RealNVP(blocks=1), "linear"), effort="fast", **options
    ).mi


if __name__ == "__main__":
    job, folder = sys.argv[1], Path(sys.argv[2])
    strategy = strategy_named("multi_worker")
    if job == "fit":
        found = [trained_weights(names, strategy).tolist() for names in every_model()]
    else:
        if job == "killed" and not strategy.extended.should_checkpoint:
            from mienf_tf.fitting import training

            record, calls = training._record, iter(range(99))
            training._record = lambda *run: (
                record(*run) if next(calls) < 6 else os.kill(os.getpid(), 9)
            )
        elif job == "killed":
            from mienf_tf.fitting import training

            training._SECONDS_BETWEEN_SAVES = 0
        found = bent_estimate(
            strategy=strategy, checkpoint_dir=folder / "checkpoints", verbose=True
        )
    index = json.loads(os.environ["TF_CONFIG"])["task"]["index"]
    (folder / f"{index}.json").write_text(json.dumps(found))

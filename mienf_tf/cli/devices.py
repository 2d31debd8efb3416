"""Sets up TensorFlow's devices for a process that is ours alone."""

from __future__ import annotations

import functools
import json
import os
from typing import TYPE_CHECKING

from mienf_tf.errors import InputError

if TYPE_CHECKING:
    import tensorflow as tf


@functools.cache
def set_up() -> bool:
    """Imports TensorFlow, and says whether there is a GPU. Call it before any computation."""
    import tensorflow as tf

    from mienf_tf.training import memory

    memory.grow_as_needed()
    gpus = tf.config.list_physical_devices("GPU")
    if gpus:  # or sums come in any order, and a seed does not repeat
        tf.config.experimental.enable_op_determinism()
    return bool(gpus)


def strategy_named(name: str) -> tf.distribute.Strategy | None:
    if name == "none":
        return None
    import tensorflow as tf

    gpus = set_up()
    if name == "one_device":
        return tf.distribute.OneDeviceStrategy("/gpu:0" if gpus else "/cpu:0")
    if name == "mirrored":
        return tf.distribute.MirroredStrategy()
    try:
        cluster = json.loads(os.environ["TF_CONFIG"])
        cluster["cluster"][cluster["task"]["type"]][cluster["task"]["index"]]
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError(
            "--strategy=multi_worker needs TF_CONFIG, as JSON with `cluster` and `task`."
        ) from None
    return tf.distribute.MultiWorkerMirroredStrategy()

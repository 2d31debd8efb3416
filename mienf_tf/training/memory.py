"""Keeps TensorFlow from claiming a whole GPU for a small model."""

from __future__ import annotations

import contextlib

from mienf_tf import options


def grow_as_needed() -> None:
    """Unless the user has set up a GPU in another way, or has already used it."""
    import tensorflow as tf

    for gpu in tf.config.list_physical_devices("GPU"):
        with contextlib.suppress(RuntimeError, ValueError):
            if tf.config.experimental.get_memory_growth(gpu) is None:
                tf.config.experimental.set_memory_growth(gpu, True)


def before_training() -> None:
    """For the engine, which may not have imported TensorFlow yet."""
    for hook in options.BEFORE_TRAINING:
        hook()
    grow_as_needed()

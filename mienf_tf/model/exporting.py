"""A model as a SavedModel that needs TensorFlow alone."""

from __future__ import annotations

import errno
import json
import os
from collections.abc import Callable
from typing import Any

import tensorflow as tf

from mienf_tf.data import writing


def export(model: Any, path: str | os.PathLike[str], description: dict[str, Any]) -> None:
    """Writes a built `MIENF`, with its description as JSON behind `describe` and in its assets."""
    inputs = {
        name: tf.TensorSpec([None, *shape], tf.float64, name=name)
        for name, shape in description["shapes"].items()
    }
    outputs: dict[str, Callable[[Any], dict[str, tf.Tensor]]] = {
        "pmi": lambda batch: {"pmi": model.call(batch)},
        "log_prob": lambda batch: {"log_prob": model.log_prob(batch)},
        "latents": lambda batch: dict(zip("xy", model.latents(batch), strict=True)),
        "mutual_information": lambda batch: {
            "mutual_information": tf.reduce_mean(model.call(batch))
        },
    }

    def traced(output: Callable[[Any], dict[str, tf.Tensor]]) -> Any:
        function = tf.function(lambda **batch: output(batch), autograph=False)
        return function.get_concrete_function(**inputs)

    signatures = {name: traced(output) for name, output in outputs.items()}
    describe = tf.function(lambda: {"json": tf.constant(json.dumps(description))}, autograph=False)
    signatures["describe"] = describe.get_concrete_function()
    signatures["serving_default"] = signatures["pmi"]
    archive = tf.Module()
    archive.weights = [weight.value for weight in model.weights]
    with writing.replacing_folder(path, marker="saved_model.pb") as scratch:
        try:
            tf.saved_model.save(archive, os.fspath(scratch), signatures=signatures)
        except tf.errors.ResourceExhaustedError:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), os.fspath(path)) from None
        # TF Serving's REST API cannot call a signature that has no inputs.
        (scratch / "assets").mkdir(exist_ok=True)
        (scratch / "assets" / "description.json").write_text(json.dumps(description), "utf-8")

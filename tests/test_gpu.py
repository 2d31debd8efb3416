"""The check for those who own a GPU. With MIENF_NEEDS_GPU=1 it fails where there is none."""

import os

import numpy as np
import pytest
import tensorflow as tf
from tensorflow.python.framework import kernels

from mienf_tf import MIENF
from mienf_tf.flows import Chain
from mienf_tf.flows.marginal import Warp
from mienf_tf.training import trainer
from tests.worker import (
    automatic_result,
    bent_estimate,
    everything,
    image_and_vector,
    plain,
    trained_weights,
)


def operations(function):
    graph = function.graph.as_graph_def()
    nested = (node for inner in graph.library.function for node in inner.node_def)
    return {node.op for node in (*graph.node, *nested)} - {"Placeholder"}


def test_xla_has_a_gpu_kernel_for_every_op_of_a_training_step():
    tf.function(tf.square, jit_compile=True)(1.0)  # XLA registers its kernels on first use
    batch = {name: tf.constant(values) for name, values in image_and_vector(4).items()}
    stock = everything()
    stock.compile()
    stock.fit(image_and_vector(200), epochs=0, verbose=0)
    used = operations(tf.function(stock.train_step).get_concrete_function(batch))

    searched = MIENF("linear", Chain([Warp()]), "mixture", standardize=False)
    batch["given"] = batch["y"]
    searched(batch)
    fixed = [tf.constant(weight.numpy()) for weight in searched.non_trainable_weights]
    arguments = map(tf.constant, ([[0, 1]], [0.1], 1, True))
    steps = trainer.Trainer(searched, None).steps
    used |= operations(steps.get_concrete_function(fixed, batch, *arguments))

    def on_gpu(op):
        return any(
            k.device_type == "XLA_GPU_JIT" for k in kernels.get_registered_kernels_for_op(op).kernel
        )

    assert not on_gpu("StringJoin") and len(used) > 50
    assert [op for op in used if not on_gpu(op)] == []


def test_a_default_estimate_and_its_model_run_under_xla():
    x, y, result = automatic_result()
    compiled = tf.function(result.model.call, jit_compile=True)
    rows = {"x": tf.constant(x), "y": tf.constant(y)}
    assert result.mi == pytest.approx(1.21, abs=0.2)
    np.testing.assert_allclose(compiled(rows), result.model(rows), atol=1e-6)


@pytest.mark.skipif(
    not (tf.config.list_physical_devices("GPU") or os.environ.get("MIENF_NEEDS_GPU")),
    reason="needs a GPU",
)
def test_a_gpu_is_used_and_agrees_with_the_cpu():
    assert tf.config.list_physical_devices("GPU"), "TensorFlow finds no GPU."
    assert "GPU" in plain()(image_and_vector(4)).device
    on_gpu = trained_weights(everything, None), bent_estimate()
    with tf.device("CPU:0"):
        np.testing.assert_allclose(
            on_gpu[0], trained_weights(everything, None), atol=5e-3, rtol=5e-3
        )
        assert on_gpu[1] == pytest.approx(bent_estimate(), abs=0.02)

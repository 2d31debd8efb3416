"""The check for those who own a GPU. With MIENF_NEEDS_GPU=1 it fails where there is none."""

import os
from unittest import mock

import keras
import numpy as np
import pytest
import tensorflow as tf
from tensorflow.python.framework import kernels

from mienf_tf import MIENF, datasets, estimate_mi
from mienf_tf.flows import Chain, InjectiveGlow, RealNVP
from mienf_tf.flows.marginal import Warp
from mienf_tf.layers import InformationBudget, SharedInformation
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

    injective = MIENF(InjectiveGlow(), "linear", "gaussian")
    injective.compile()
    injective.fit(image_and_vector(200), epochs=0, verbose=0)
    batch = {name: batch[name] for name in "xy"}
    used |= operations(tf.function(injective.train_step).get_concrete_function(batch))

    x, s, number = keras.Input((3,)), keras.Input((), dtype="int32"), keras.Input(())
    a, b = SharedInformation()([keras.layers.Dense(2)(x) for _ in range(2)])
    a = InformationBudget(0.1, log_as="label")(a, about=s)
    b = InformationBudget(0.1, log_as="number")(b, about=number)
    losses = keras.Model([x, s, number], InformationBudget(1.0, log_as="neck")(a + b))
    losses.compile("adam", "mse")
    rows = (tf.ones((8, 3)), tf.range(8), tf.range(8.0)), tf.ones((8, 2))
    used |= operations(tf.function(losses.train_step).get_concrete_function(rows))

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


def test_a_cached_trainer_does_not_stay_on_its_first_device():
    x, y, _ = datasets.gaussian(300, dim=2, mi=1.0)
    found = []
    for device in ("CPU:1", "CPU:0"):
        with tf.device(device):
            flows = RealNVP(blocks=1), "linear"
            found.append(estimate_mi(x, y, base="tridiagonal", flow=flows, effort="fast").mi)
    assert found[0] == pytest.approx(found[1], abs=1e-4)


def test_tf32_cannot_blur_the_layers_distances():
    exact, z = tf.matmul, tf.constant(np.random.default_rng(1).normal(size=(512, 1)), "float32")

    def rounded(a, b, **options):
        if a.dtype == tf.float32 and tf.config.experimental.tensor_float_32_execution_enabled():
            bits = ((tf.bitcast(each, tf.int32) + 0x1000) & ~0x1FFF for each in (a, b))
            a, b = (tf.bitcast(each, tf.float32) for each in bits)
        return exact(a, b, **options)

    def logged(matmul):
        layer = InformationBudget(0.1, noise=0.01, seed=0)
        with mock.patch("tensorflow.matmul", matmul):
            layer(z, training=True)
        return float(layer.log.result())

    assert logged(rounded) == pytest.approx(logged(exact), abs=1e-4)


@pytest.mark.parametrize(("chosen", "calls"), [(None, True), (False, False)])
def test_memory_grows_on_demand_unless_the_user_chose(chosen, calls):
    gpu = tf.config.PhysicalDevice("GPU:0", "GPU")
    with (
        mock.patch("tensorflow.config.list_physical_devices", lambda *_: [gpu]),
        mock.patch("tensorflow.config.experimental.get_memory_growth", lambda _: chosen),
        mock.patch("tensorflow.config.experimental.set_memory_growth") as setter,
    ):
        MIENF("linear", "linear", "gaussian")
    assert (mock.call(gpu, True) in setter.mock_calls) == calls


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

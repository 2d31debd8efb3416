"""Tests run two at a time, so each process keeps to one thread, and gets two logical devices."""

import gc
import os

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
os.environ.setdefault("TF_NUM_INTEROP_THREADS", "1")
# Tests train so briefly that compiling takes longer than running.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
)

import hypothesis
import keras
import pytest
import tensorflow as tf

tf.config.set_logical_device_configuration(
    tf.config.list_physical_devices("CPU")[0], [tf.config.LogicalDeviceConfiguration()] * 2
)
# The filters wrap every op and layer, and only hide frames that a failure needs.
tf.debugging.disable_traceback_filtering()
keras.config.disable_traceback_filtering()
# Traced graphs pile up by the million objects, and each full collection walks them all.
gc.set_threshold(20_000, 50, 1000)
hypothesis.settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, database=None
)
hypothesis.settings.load_profile("quick")


def pytest_make_parametrize_id(val, argname):
    """Workers must agree on each test's name, and bytes may hold a timestamp, as gzip's do."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(autouse=True)
def no_global_seed():
    """`fit` shuffles by TensorFlow's global seed, which an earlier test may have set."""
    tf.random.set_seed(None)

"""Samplers whose MI is known. Each returns a `Task`, which unpacks as `x, y, mi`."""

from mienf_tf.datasets.images import blobs, embed, rectangles
from mienf_tf.datasets.vectors import (
    Task,
    arcsinh_student,
    gaussian,
    smoothed_uniform,
    student,
    uniform,
)

__all__ = [
    "Task",
    "arcsinh_student",
    "blobs",
    "embed",
    "gaussian",
    "rectangles",
    "smoothed_uniform",
    "student",
    "uniform",
]

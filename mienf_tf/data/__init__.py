"""From whatever a user passes to one `Table` of `Column`s. Nothing here imports TensorFlow."""

from mienf_tf.data import containers, limits, names, writing
from mienf_tf.data.column import Column, Lagged
from mienf_tf.data.formats import files
from mienf_tf.data.groups import Groups
from mienf_tf.data.reading import read
from mienf_tf.data.sampling import Assumption
from mienf_tf.data.table import Table

__all__ = [
    "Assumption",
    "Column",
    "Groups",
    "Lagged",
    "Table",
    "containers",
    "files",
    "limits",
    "names",
    "read",
    "writing",
]

"""What the rest of mienf_tf uses of this package's private modules. It is no public interface."""

from mienf_tf.analysis._batch import Batch
from mienf_tf.analysis._columns import Columns
from mienf_tf.analysis._forward import selection_of
from mienf_tf.analysis._lags import lags_of
from mienf_tf.analysis._tables import pairs_of, ranking_of
from mienf_tf.analysis._transfer import transfer_of

__all__ = ["Batch", "Columns", "lags_of", "pairs_of", "ranking_of", "selection_of", "transfer_of"]

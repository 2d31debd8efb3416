"""The questions: one estimate or test, tables of columns, selections and time series."""

from mienf_tf.analysis.lags import lagged_mi
from mienf_tf.analysis.tables import feature_scores, pairwise_mi, rank_features
from mienf_tf.analysis.transfer import transfer_entropy

__all__ = ["feature_scores", "lagged_mi", "pairwise_mi", "rank_features", "transfer_entropy"]

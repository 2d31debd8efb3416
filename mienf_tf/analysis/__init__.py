"""Many estimates at once: all pairs of columns, or each column against a target."""

from mienf_tf.analysis._tables import feature_scores, pairwise_mi, rank_features

__all__ = ["feature_scores", "pairwise_mi", "rank_features"]

"""Pictures of tables of estimates. They need no display, and users' names are drawn as text."""

from mienf_tf.results.figures import lags, pairwise, ranking

__all__ = ["lags", "pairwise", "ranking"]

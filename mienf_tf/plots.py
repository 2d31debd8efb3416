"""Pictures of tables of estimates. They need no display, and users' names are drawn as text."""

from mienf_tf.output.profile_figure import profile
from mienf_tf.output.table_figures import comparison, explanation, lags, network, pairwise, ranking

__all__ = ["comparison", "explanation", "lags", "network", "pairwise", "profile", "ranking"]

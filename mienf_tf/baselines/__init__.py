"""Rival estimators. Each is called as `estimator(x, y, seed=0)` and returns nats as a float.

They take complete numeric arrays, give no interval and raise no warning.
"""

from collections.abc import Callable

from mienf_tf.baselines.autoencoder import autoencoder_wkl
from mienf_tf.baselines.gaussian import cca, dine_gaussian
from mienf_tf.baselines.neighbours import ksg, wkl
from mienf_tf.baselines.variational import infonce, mine, nishiyama, nwj

ESTIMATORS: dict[str, Callable[..., float]] = {
    estimator.__name__: estimator
    for estimator in (cca, ksg, wkl, mine, nwj, nishiyama, infonce, dine_gaussian, autoencoder_wkl)
}
__all__ = ["ESTIMATORS", *ESTIMATORS]

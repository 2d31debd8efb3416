"""The only code that turns rows into numbers.

A question asks at the door: `information`, `test` and `entropy`. `Stepwise`, `Past` and `Partials`
only propose what to ask about.
"""

from mienf_tf.engine.ask import Ask
from mienf_tf.engine.door import entropy, information, test
from mienf_tf.engine.independence import Test
from mienf_tf.engine.inference.term import Term
from mienf_tf.engine.prediction.linear import Partials
from mienf_tf.engine.prediction.past import Past
from mienf_tf.engine.prediction.stepwise import Stepwise
from mienf_tf.engine.settings import Settings

__all__ = [
    "Ask",
    "Partials",
    "Past",
    "Settings",
    "Stepwise",
    "Term",
    "Test",
    "entropy",
    "information",
    "test",
]

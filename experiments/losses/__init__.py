"""The tasks and rivals of `as_a_loss.py`."""

"""Fitted models in NumPy: all that the search needs. `model.assembly` makes layers of them."""

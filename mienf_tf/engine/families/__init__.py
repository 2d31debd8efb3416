"""One file a family of models, which owns its fit, its cost and its constants."""

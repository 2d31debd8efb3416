"""Our conditional independence test inside other packages, which are optional dependencies."""

"""Variational lower bounds on a KL divergence, for the diagnostics and the baselines."""

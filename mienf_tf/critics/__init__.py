"""Variational lower bounds on a KL divergence, for the misfit and the baselines."""

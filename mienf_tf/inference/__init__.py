"""The interval, the lower bound, the learning curve and the permutation test."""

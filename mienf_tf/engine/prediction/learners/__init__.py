"""Learners, each of which fits one function of the inputs on every fold."""

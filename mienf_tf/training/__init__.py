"""Keras's `fit`, its feeding, checkpoints, and all coordination of workers."""

"""Files and arrays to clean samples. Nothing here imports TensorFlow."""

"""The command line: flags in, text or JSON out. TensorFlow loads once the input is sound."""

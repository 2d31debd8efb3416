"""One file a check. Each reads the finished selection and returns warnings."""

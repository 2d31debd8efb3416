"""One file a check. Each reads the finished search and returns warnings."""

"""One estimate or test of a sample: the search, its checks and the report."""

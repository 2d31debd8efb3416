"""Raw columns to features: ties, outliers and marginal maps."""

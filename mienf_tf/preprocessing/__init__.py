"""Raw columns to features: ties, outliers, marginal maps and conditioning."""

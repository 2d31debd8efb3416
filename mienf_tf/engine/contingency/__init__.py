"""Two lone columns as a smoothed contingency table."""

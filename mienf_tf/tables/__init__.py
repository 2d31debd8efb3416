"""Many estimates on the columns of one table, which share its rows, its folds and its options."""

"""Any column predicted from any others, on shared folds: what questions about many columns use."""

"""What each page says: the answers to several questions, and plain summaries of the rows."""

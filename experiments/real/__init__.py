"""Tasks that keep real columns, pixels and embeddings, and still have a truth or a floor."""

"""One file a question. Each reads a table once, asks at the engine's door, and does algebra."""

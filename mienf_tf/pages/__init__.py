"""Self-contained pages to hand over. Users' names and labels reach them only through Jinja."""

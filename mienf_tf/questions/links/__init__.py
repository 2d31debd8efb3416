"""The search for direct links among columns or series."""

"""Readers of files: delimited text, spreadsheets, Parquet and NumPy arrays."""

"""Answers as objects, text, JSON, figures and pages."""

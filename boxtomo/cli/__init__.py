"""Argument parsing, progress and error messages; no science."""

"""Errors, files, threads and progress, for every layer."""

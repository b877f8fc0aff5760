"""Finds events, stations and records in users' files, takes them in, and keeps their index."""

"""Geometry, 1-D models, splines and 3-D models."""

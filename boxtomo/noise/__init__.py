"""Ambient noise: tilt and compliance, stacks of one or nine components, and what is measured on them."""

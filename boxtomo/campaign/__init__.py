"""The study folder: its configuration, its data and the stages of an inversion."""

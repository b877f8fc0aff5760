"""A study: its configuration, its store, and the loop that fits one Earth model to its data."""

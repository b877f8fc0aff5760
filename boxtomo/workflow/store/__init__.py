"""Where a study keeps its files. No other package names a path inside a study."""

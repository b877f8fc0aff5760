"""Work as tasks of a few events each, and the executors that carry them out."""

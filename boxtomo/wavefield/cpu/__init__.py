"""The interface to the compiled solver, and the only package that knows how that solver lays out its memory.

The solver works on SIMD vectors. The *lanes* of one vector hold a node's four quadrants (see `wavefield.mesh`) for
one, two or four events. The functions here take and return plain arrays by element, node or place, and do the
interleaving themselves.
"""

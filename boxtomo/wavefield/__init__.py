"""The mesh, the box solver, the mirror and the outside Earth."""

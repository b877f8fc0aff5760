"""Drives an unmodified build of SPECFEM3D_GLOBE 8 through its files."""

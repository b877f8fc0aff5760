"""The incident wavefield of each teleseism on the mirror, from modes, SPECFEM or another code's files."""

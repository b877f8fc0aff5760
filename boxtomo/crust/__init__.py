"""The crust under a station: receiver functions, their H-kappa stack, and the joint inversion."""

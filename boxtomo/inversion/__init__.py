"""Kernels, the prior and the Gauss-Newton step."""

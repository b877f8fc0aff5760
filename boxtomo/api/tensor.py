"""The correlation tensor of ambient noise, its Z/H ratios, and frequency-time analysis."""

from boxtomo.noise.commands import noise_ellipticity, noise_ftan, noise_tensor

__all__ = ["noise_ellipticity", "noise_ftan", "noise_tensor"]

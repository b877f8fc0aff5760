"""Phase velocities from the vertical component of ambient noise."""

from boxtomo.noise.commands import noise_clean, noise_correlate, noise_dispersion

__all__ = ["noise_clean", "noise_correlate", "noise_dispersion"]

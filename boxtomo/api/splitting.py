"""Shear-wave splitting and relative delays, measured without a study."""

from boxtomo.splitting.commands import splitting_delays, splitting_measure

__all__ = ["splitting_delays", "splitting_measure"]

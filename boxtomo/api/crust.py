"""The crust under each station, and between the stations."""

from boxtomo.crust.commands import crust_assemble, crust_invert

__all__ = ["crust_assemble", "crust_invert"]

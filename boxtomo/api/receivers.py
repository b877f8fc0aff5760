"""Receiver functions and their H-kappa stacks."""

from boxtomo.crust.commands import receiver_compute, receiver_hk

__all__ = ["receiver_compute", "receiver_hk"]

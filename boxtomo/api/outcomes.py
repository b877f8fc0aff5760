"""What the stand-alone commands return."""

from boxtomo.standalone.outcomes import Measured, Outcome

__all__ = ["Measured", "Outcome"]

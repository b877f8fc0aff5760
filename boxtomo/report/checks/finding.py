"""The answer to one question about an iteration."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class CheckFinding:
    name: str
    """One of fit, calibration, held_out, speeds, shared_delay, stations, amount_of_data and resolution."""
    flag: bool
    """Whether it is a reason to doubt the model."""
    text: str
    """What was found, with its figures."""
    remedy: str = ""
    """What to do about it. A finding that is no flag may have one too."""
    consequence: str = ""
    """What it means for the reader of the model. The verdict is made of these."""
    figures: dict[str, Any] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return self.name.replace("held_out", "held-out events").replace("_", " ").capitalize()

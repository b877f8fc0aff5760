"""What `add` took, what it did not, and why."""

import re
from dataclasses import astuple, dataclass, field
from operator import add
from typing import Literal

from boxtomo.support.errors import InputError


@dataclass(frozen=True)
class Remark:
    kind: Literal["not taken", "flagged"]
    subject: str
    """A file, an event or a channel."""
    reason: str


@dataclass
class Taken:
    """What the files of one format held, whether it was new or not."""

    files: int = 0
    events: int = 0
    stations: int = 0
    responses: int = 0
    records: int = 0


@dataclass
class Added:
    """Counts are of what was new or changed."""

    events: int = 0
    stations: int = 0
    records: int = 0
    remarks: list[Remark] = field(default_factory=list)
    """All that was not taken or looks wrong."""
    taken: dict[str, Taken] = field(default_factory=dict)
    """By format."""

    @property
    def notes(self) -> list[str]:
        """The remarks, as sentences."""
        return [f"{remark.subject}: {remark.reason}" for remark in self.remarks]

    def include(self, more: "Added") -> None:
        self.events += more.events
        self.stations += more.stations
        self.records += more.records
        self.remarks += more.remarks
        for name, taken in more.taken.items():
            self.taken[name] = Taken(*map(add, astuple(self.taken.get(name, Taken())), astuple(taken)))


def refusal(place: str, error: InputError) -> Remark:
    """A message begins with its file, and perhaps a line."""
    match = re.match(rf"({re.escape(place)}.*?): (.*)", str(error), re.S)
    return Remark("not taken", *(match.groups() if match else (place, str(error))))

"""Each event's failed attempts at a stage. They are kept on disk, so that they count across runs and jobs."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from boxtomo.execution.tasks import Ledger
from boxtomo.support.files import file_stem, read_json_if_there, write_json


@dataclass(frozen=True)
class Failure:
    stage: str
    event: str
    result: str
    """The file that was to be made. Other inputs give another, and with it a fresh start."""
    reasons: Sequence[str] = ()
    set_aside: bool = False
    """Whether the event is skipped until `boxtomo retry`."""

    def path(self, ledger: Ledger) -> Path:
        return ledger.failures / f"{self.stage}-{file_stem(self.event)}.json"

    def save(self, ledger: Ledger) -> None:
        write_json(self.path(ledger), asdict(self))

    def forget(self, ledger: Ledger) -> None:
        self.path(ledger).unlink(missing_ok=True)

    def summary(self) -> dict[str, Any]:
        names = {"event": self.event, "stage": self.stage}
        return names | {"attempts": len(self.reasons), "set_aside": self.set_aside, "reason": self.reasons[-1]}


def failure_of(ledger: Ledger, stage: str, event: str, result: str) -> Failure:
    """Returns the note on an event's attempts. It has no reasons if none has failed."""
    fresh = Failure(stage, event, result)
    stored = Failure(**content) if (content := read_json_if_there(fresh.path(ledger))) else fresh
    if stored.result != result:
        stored.forget(ledger)
        return fresh
    return stored


def all_failures(ledger: Ledger) -> list[Failure]:
    return [Failure(**note) for note in map(read_json_if_there, sorted(ledger.failures.glob("*.json"))) if note]

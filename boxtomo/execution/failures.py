"""Each event's failed attempts at a stage. They are kept on disk, so that they count across runs and jobs."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from boxtomo.support.files import file_stem, read_json_if_there, write_json


@dataclass(frozen=True)
class Failure:
    stage: str
    event: str
    result: str  # other inputs give another, and with it a fresh start
    reasons: Sequence[str] = ()
    set_aside: bool = False

    def path(self, study: Path) -> Path:
        return study / "cache" / "failures" / f"{self.stage}-{file_stem(self.event)}.json"

    def save(self, study: Path) -> None:
        write_json(self.path(study), asdict(self))

    def forget(self, study: Path) -> None:
        self.path(study).unlink(missing_ok=True)

    def summary(self) -> dict[str, Any]:
        names = {"event": self.event, "stage": self.stage}
        return names | {"attempts": len(self.reasons), "set_aside": self.set_aside, "reason": self.reasons[-1]}


def failure_of(study: Path, stage: str, event: str, result: str) -> Failure:
    """Without reasons, if there has been none."""
    fresh = Failure(stage, event, result)
    stored = Failure(**content) if (content := read_json_if_there(fresh.path(study))) else fresh
    if stored.result != result:
        stored.forget(study)
        return fresh
    return stored


def all_failures(study: Path) -> list[Failure]:
    found = []
    for path in sorted(study.glob("cache/failures/*.json")):
        if content := read_json_if_there(path):
            found.append(Failure(**content))
    return found

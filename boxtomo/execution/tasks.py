"""A task, how it ended, and what an executor is. Tasks and outcomes travel as JSON."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Protocol, Self

from boxtomo.support.keys import digest


@dataclass(frozen=True)
class Task:
    """Some events of one stage. It is done when their results exist; paths are relative to the study."""

    stage: str
    label: str
    results: dict[str, str]  # by event
    inputs: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)  # further inputs, by event
    specfem: bool = False  # it starts a parallel program of its own

    def for_events(self, names: Sequence[str]) -> Self:
        details = {name: self.details[name] for name in names if name in self.details}
        return replace(self, results={name: self.results[name] for name in names}, details=details)

    @property
    def key(self) -> str:
        return digest(list(self.results.values()), self.inputs)

    @property
    def checkpoint(self) -> Path:
        return Path(next(iter(self.results.values()))).with_name(f"{self.key}.checkpoint")


@dataclass(frozen=True)
class Outcome:
    """A failure is retried. Wrong input and a full disk would meet every event alike, and end the command."""

    kind: Literal["done", "failed", "wrong input", "disk full", "stopped"]
    reason: str = ""
    messages: list[tuple[int, str]] = field(default_factory=list)  # logged in another process, with their levels


class Executor(Protocol):
    name: str
    workers: int
    neighbours: int
    """How many workers share one machine's memory."""

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Yields each as it ends."""

"""A task, how it ended, where that is noted, and what an executor is. Tasks and their reports travel as JSON."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Protocol, Self

from boxtomo.support.keys import digest


@dataclass(frozen=True)
class Ledger:
    """Where the notes on a study's tasks are kept, and how often a failed one is tried again."""

    root: Path
    """The folder that the paths in tasks are relative to."""
    failures: Path
    progress: Path
    retries: int


@dataclass(frozen=True)
class Workload:
    """One kind of work for many events, of which tasks are cut. Its fields are those of `Task`."""

    name: str
    label: str
    results: dict[str, Path]
    inputs: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    needs_ranks: bool = False


@dataclass(frozen=True)
class Task:
    """The work of one stage on some events. It is done when their results exist."""

    stage: str
    """The name of its function in the table of tasks."""
    label: str
    results: dict[str, str]
    """The file that each event gets, relative to the ledger's root."""
    inputs: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    """Further inputs, by event."""
    needs_ranks: bool = False
    """Whether it starts an MPI program of its own. No worker takes such a task."""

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
class TaskReport:
    """How a task ended. A failure is retried, but wrong input or a full disk ends the command."""

    kind: Literal["done", "failed", "wrong input", "disk full", "stopped"]
    reason: str = ""
    messages: list[tuple[int, str]] = field(default_factory=list)
    """What another process has logged, with the levels."""


class Executor(Protocol):
    """Carries out tasks: in this process, in others, on MPI ranks or in a cluster's jobs."""

    name: str
    workers: int
    neighbours: int
    """How many workers share one machine's memory."""

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, TaskReport]]:
        """Yields each task as it ends."""

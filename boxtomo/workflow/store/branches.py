"""The index of a study's branches, in iterations/branches.json. This is quick to import.

A branch is a named line of iterations. The index says in plain JSON what each was made from, so finding one never
depends on a hash.
"""

import re
from dataclasses import asdict, dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any, Self

from boxtomo.support.errors import InputError
from boxtomo.support.files import read_json, write_json
from boxtomo.workflow.store import format1
from boxtomo.workflow.store.iterations import Iterations
from boxtomo.workflow.store.layout import Store

FIRST_NAME = "main"


@dataclass(frozen=True)
class Inputs:
    """What a branch's latest iterations were made from."""

    settings: dict[str, Any]
    """Every setting that affects results, by its dotted key, defaults included."""
    given: list[str]
    """The keys that the user had set. The others keep their values here when a later release changes a default."""
    data: dict[str, str] | None = None
    """A hash of each event with its records, and one of the stations. Format 1 kept neither these nor `files`."""
    files: dict[str, str] = field(default_factory=dict)
    """Hashes of what the files that the settings name hold, however they were saved."""
    stamp: str = ""
    """A hash of those files' sizes and times. While it holds, they need not be read to be compared."""


@dataclass(frozen=True)
class Branch:
    name: str
    folder: str
    inputs: Inputs | None = None
    parent: str | None = None
    """The branch that `boxtomo branch` made it from, or None if `boxtomo run` began it."""
    parent_iteration: int | None = None
    overrides: dict[str, Any] = field(default_factory=dict)
    """The settings that it has in place of those in boxtomo.yaml."""
    made_with: dict[str, Any] = field(default_factory=dict)
    """The overrides that it was made with. A misfit that is given to a run joins only `overrides`."""
    first_period_s: float | None = None
    """The shortest period with which it began. Its default splines and prior stay those of that period."""
    first_update: int = 0
    """Earlier updates are kept as they are, whatever the schedule now says of them."""
    changed_before: int | None = None
    """The update before which the inputs last changed."""
    changes: list[str] = field(default_factory=list)
    """What changed then, in words."""

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Self:
        fields: dict[str, Any] = {**stored, "inputs": stored["inputs"] and Inputs(**stored["inputs"])}
        return cls(**fields)


@dataclass
class BranchIndex:
    store: Store
    branches: dict[str, Branch] = field(default_factory=dict)
    current: str = FIRST_NAME
    """The branch that commands take unless they are given another."""

    @property
    def path(self) -> Path:
        return self.store.iterations_folder / "branches.json"

    @classmethod
    def load(cls, store: Store) -> Self:
        """Reads the index, and adopts any line of iterations that it lacks. That is the migration from format 1."""
        index = cls(store)
        if index.path.exists():
            stored = read_json(index.path)
            index.current = stored["current"]
            index.branches = {entry["name"]: Branch.of(entry) for entry in stored["branches"]}
        known = {branch.folder for branch in index.branches.values()}
        latest = format1.latest_folder(store)
        unknown = [path for path in store.iterations_folder.glob("[!.]*/") if path.name not in known]
        for folder in sorted(unknown, key=lambda path: (path.name != latest, -path.stat().st_mtime_ns)):
            index._adopt(Iterations(folder))
        return index

    def _adopt(self, iterations: Iterations) -> None:
        folder = iterations.folder.name
        if iterations.branch_path.exists():
            branch = Branch.of(read_json(iterations.branch_path))
            name = branch.name if branch.name not in self.branches else self.free_name()
            self.branches[name] = replace(branch, name=name, folder=folder)
        elif noted := [number for number in iterations.numbers if iterations.path(number, "provenance").exists()]:
            name = self.free_name()
            inputs = Inputs(*format1.recorded_settings(read_json(iterations.path(noted[-1], "provenance"))))
            self.branches[name] = Branch(name, folder, inputs, first_period_s=inputs.settings["band.periods_s"][0])

    def save(self, branch: Branch) -> None:
        """Writes the index, with this branch added or replaced. The caller holds the study's lock."""
        self.branches[branch.name] = branch
        write_json(self.iterations(branch).branch_path, asdict(branch))
        write_json(self.path, {"current": self.current, "branches": list(map(asdict, self.branches.values()))})

    def iterations(self, branch: Branch) -> Iterations:
        return Iterations(self.store.iterations_folder / branch.folder)

    def _is_free(self, name: str) -> bool:
        """Some file systems do not tell capitals from small letters."""
        taken = [text.lower() for branch in self.branches.values() for text in (branch.name, branch.folder)]
        return name.lower() not in taken and not Iterations(self.store.iterations_folder / name).count

    def free_name(self) -> str:
        """Returns a name for a line that `run` begins: main, main-2 and so on."""
        return next(filter(self._is_free, (f"{FIRST_NAME}-{n}" if n > 1 else FIRST_NAME for n in count(1))))

    def check_new_name(self, name: str) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,59}", name) or name.endswith(".json"):
            raise InputError(f"{name!r} is no name for a branch. Use up to 60 letters, digits, dots and dashes.")
        if not self._is_free(name):
            raise InputError(
                f"{self.store.folder}: has a branch {name} already, made in another way. Choose another name, or "
                "delete that branch's folder under iterations/."
            )

    def named(self, name: str) -> Branch:
        if name not in self.branches:
            remedy = f"Its branches are {', '.join(self.branches)}." if self.branches else "Start boxtomo run first."
            raise InputError(f"{self.store.folder}: has no branch {name}. {remedy}")
        return self.branches[name]

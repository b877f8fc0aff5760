"""Chooses the branch that a command works on, and decides whether a run goes on with it or starts anew."""

import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from boxtomo.ingest.data_index import DataIndex
from boxtomo.support.errors import InputError, listed
from boxtomo.support.progress import log
from boxtomo.workflow.config import Config
from boxtomo.workflow.config_changes import all_settings, config_of, given_settings, is_under
from boxtomo.workflow.config_file import read_config
from boxtomo.workflow.inputs import EARTH, PresentInputs, forbids_going_on
from boxtomo.workflow.store.branches import Branch, BranchIndex
from boxtomo.workflow.store.iterations import Iterations
from boxtomo.workflow.store.layout import Store


def _in_words(changes: list[str]) -> str:
    return listed([change for change in changes if change != EARTH] or changes)


@dataclass(frozen=True, eq=False)
class Selection:
    """A branch, and how it stands to the study as that is now. Making one imports no science."""

    index: BranchIndex
    branch: Branch
    file_config: Config
    """What boxtomo.yaml says."""
    data_index: DataIndex
    by_name: bool = False
    """Whether the user has asked for this branch."""

    @property
    def store(self) -> Store:
        return self.index.store

    @property
    def iterations(self) -> Iterations:
        return self.index.iterations(self.branch)

    @cached_property
    def present(self) -> PresentInputs:
        place = f"{self.store.config_path}, as branch {self.branch.name} changes it"
        written = config_of(given_settings(self.file_config) | self.branch.overrides, place)
        return PresentInputs(self.store, self.branch, written, self.data_index)

    @cached_property
    def changes(self) -> list[str]:
        return self.present.changes(self.iterations)

    def with_branch(self, **fields: Any) -> "Selection":
        return replace(self, branch=replace(self.branch, **fields))

    def with_overrides(self, settings: Mapping[str, Any]) -> "Selection":
        """Returns the selection with these settings in place of the file's. They are checked, and stored as JSON."""
        checked = all_settings(self.with_branch(overrides=self.branch.overrides | dict(settings)).present.written)
        keys = [key for key in checked if any(is_under(key, given) or is_under(given, key) for given in settings)]
        return self.with_branch(overrides=self.branch.overrides | {key: checked[key] for key in keys})

    def recorded_configs(self) -> list[Config]:
        """Returns the settings that each of the study's branches was last run with."""
        return [config_of(b.inputs.settings, self.index.path) for b in self.index.branches.values() if b.inputs]

    def described(self, iteration: int | None = None) -> str:
        """Returns which model a command has used, for it to say."""
        if not self.iterations.count:
            return "iteration 0, the starting model, since nothing has been run in this Earth"
        number = self.iterations.checked(iteration)
        return f"branch {self.branch.name}, iteration {number}{'' if number else ' (the starting model)'}"

    def save(self) -> None:
        """Notes the branch in the index, with the present inputs. The caller holds the study's lock."""
        if self.branch.parent is None:
            self.index.current = self.branch.name
        period = self.branch.first_period_s or self.present.config.band.periods_s[0]
        self.index.save(replace(self.branch, inputs=self.present.as_recorded(), first_period_s=period))

    def _empty(self, overrides: Mapping[str, Any]) -> "Selection":
        name = self.index.free_name()
        return replace(self, branch=Branch(name, name)).with_overrides(overrides)

    def for_reading(self, quiet: bool = False) -> "Selection":
        """Returns the selection whose results a command shows, and warns if the inputs have changed since."""
        name = self.branch.name
        warn = log.debug if quiet else log.warning
        if not self.changes:
            return self
        if not forbids_going_on(self.changes):
            warn(
                "Data or settings changed (%s) after the last run of branch %s, whose results these are. "
                "boxtomo run --continue goes on from them.",
                *(_in_words(self.changes), name),
            )
            return self
        if not self.by_name:
            warn(
                "The box, crust, reference or starting model changed after the last run, so its results are set "
                "aside, and this is the starting model. They remain as branch %s.",
                name,
            )
            return self._empty({})
        assert self.branch.inputs
        as_made = self.with_branch(overrides=self.branch.inputs.settings)
        if forbids_going_on(as_made.changes):
            raise InputError(
                f"{self.store.folder}: the files of the Earth that branch {name} is relative to have changed "
                f"({_in_words(as_made.changes)}). Put back those that it was made with."
            )
        return as_made

    def going_on(self) -> "Selection":
        """Returns the selection that keeps every iteration as it is, and makes the next with the present inputs."""
        if forbids_going_on(self.changes):
            raise InputError(
                f"{self.store.config_path}: branch {self.branch.name} cannot go on after a change of its box, crust, "
                f"reference or starting model ({_in_words(self.changes)}). Undo the change; or export its model with "
                "--branch, name that file as model.start, and start anew."
            )
        count = self.iterations.count
        if not self.changes:
            return self.with_branch(first_update=count)
        pending = self.branch.changes if self.branch.changed_before == count else []
        return self.with_branch(
            first_update=count, changed_before=count, changes=[*dict.fromkeys(pending + self.changes)]
        )

    def for_running(self, go_on: bool = False, carried: Sequence[str] = ()) -> "Selection":
        """Returns the selection that `run` works on, and says if that starts anew. The caller holds the study's lock.

        Without `go_on`, changed data or settings begin a new line, and leave the old one as it is. The new line
        takes over the overrides whose keys are `carried`.
        """
        from boxtomo.workflow.schedule import first_outdated

        branch = self.branch
        count = self.iterations.count
        if branch.overrides:
            log.info("Branch %s has its own %s.", branch.name, ", ".join(branch.overrides))
        if not branch.inputs:
            return self
        if not count:
            return replace(
                self,
                branch=Branch(
                    branch.name, branch.folder, None, branch.parent, None, branch.overrides, branch.made_with
                ),
            )
        is_unused = branch.parent is not None and count == branch.first_update
        if self.changes and not (go_on or is_unused):
            return self._anew({key: branch.overrides[key] for key in carried})
        selected = self
        if self.changes or (go_on and first_outdated(self.present.study, self.iterations, branch.first_update)):
            selected = self.going_on()
            for check in ("l_curve", "appraisal") if self.changes else ():  # they were made with the earlier inputs
                self.iterations.path(count - 1, check).unlink(missing_ok=True)
            self.iterations.supersede(count)  # what an interrupted update had proposed from the earlier inputs
            log.info("Branch %s goes on from update %d.", branch.name, count - 1)
        if self.changes and self.present.config.band.periods_s[0] != branch.first_period_s:
            log.info(
                "Its default splines and prior stay those of %g s. For others, set knot_spacing_km and "
                "horizontal_length_km under inversion.vs and inversion.xi.",
                branch.first_period_s,
            )
        return selected

    def _anew(self, overrides: Mapping[str, Any]) -> "Selection":
        name = self.branch.name
        since = (
            f"Since update {self.iterations.count - 1} of branch {name}, this has changed: {_in_words(self.changes)}."
        )
        go_on = f"To go on from that update instead, use boxtomo run --continue --branch {name}."
        if self.by_name:
            self.going_on()  # says so if that is impossible
            raise InputError(f"{self.store.folder}: {since} {go_on.replace(' instead', '')}")
        fresh = self._empty(overrides)
        advice = "It cannot go on in another box or Earth." if forbids_going_on(self.changes) else go_on
        log.warning("%s The run starts anew, as branch %s. %s", since, fresh.branch.name, advice)
        return fresh

    def branched(self, name: str, iteration: int | None, settings: Mapping[str, Any]) -> "Selection":
        """Makes a branch that goes on from one of this one's iterations. Asked for twice, it is made once."""
        parent = self.branch
        iterations = self.iterations
        if not iterations.count:
            raise InputError(f"{self.store.folder}: has no iteration to branch from. Start boxtomo run first.")
        overrides = self.with_overrides(settings).branch.overrides
        if (known := self.index.branches.get(name)) and self.index.iterations(known).count:
            same_start = known.parent == parent.name and iteration in (None, known.parent_iteration)
            if same_start and known.made_with == overrides:
                return replace(self, branch=known, by_name=True)
        elif known:
            del self.index.branches[name]
        self.index.check_new_name(name)
        last = iterations.checked(iteration)
        iterations.required(last, "model")
        changed = self.with_branch(overrides=overrides)
        # An iteration from before the parent's inputs last changed was made with still other ones.
        later_changes = parent.changes if (parent.changed_before or 0) > last else []
        child = replace(
            changed.branch,
            name=name,
            folder=name,
            parent=parent.name,
            parent_iteration=last,
            made_with=overrides,
            first_update=last + 1,
        )
        if changes := [*dict.fromkeys(later_changes + changed.changes)]:
            child = replace(child, changed_before=last + 1, changes=changes)
        made = replace(self, branch=child, by_name=True)
        if not last and forbids_going_on(changes):  # the starting model of another Earth is measured afresh
            made = replace(made, branch=Branch(name, name, None, parent.name, None, overrides, overrides))
        else:
            changed.going_on()
            _ = made.present.study.starting_model
            shutil.rmtree(made.iterations.folder, ignore_errors=True)
            iterations.copy_to(made.iterations, last)
        made.save()
        return replace(made, branch=self.index.named(name))


def select(
    store: Store, name: str | None = None, overrides: Mapping[str, Any] | None = None, newest: bool = False
) -> Selection:
    """Returns the named branch, or else the one that `run` last worked on without a name.

    If the data or settings have changed since then and an earlier line was made with the present ones, that line is
    taken, unless the `newest` is asked for. `overrides` are settings that the branch gains.
    """
    index = BranchIndex.load(store)
    branch = index.named(name) if name else index.branches.get(index.current, Branch(index.current, index.current))
    chosen = Selection(index, branch, read_config(store.config_path), DataIndex.load(store.data_folder), bool(name))
    chosen = chosen.with_overrides(overrides or {})
    others = [other for other in index.branches.values() if other.parent is None and other is not branch]
    if name or newest or not others or (chosen.iterations.count and not chosen.changes):
        return chosen
    for other in others[::-1]:
        earlier = replace(chosen, branch=other).with_overrides(overrides or {})
        with suppress(InputError):  # its own files may be gone
            if earlier.iterations.count and not earlier.present.changed_settings and not earlier.changes:
                return earlier
    return chosen

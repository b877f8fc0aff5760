"""The files and objects that the user's inputs stand for.

`expanded` replaces each folder by its files, and `Walk.sources` each archive by its members and each ObsPy Stream by
its traces. `data.formats.read_source` reads any of the sources that result.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from boxtomo.data.inputs import AnySource, InMemory, Input
from boxtomo.ingest.import_log import Remark, refusal
from boxtomo.support.errors import InputError
from boxtomo.support.unpacking import is_hidden, unpacked

Given = TypeVar("Given", bound=Input)
Result = TypeVar("Result")

Notes = list[tuple[str, str, str]]
"""What is left out or flagged, which part of it, and why."""

ACCOUNT_INSIDE, ACCOUNT_BESIDE = ("figure.png", "left_out.csv"), (".png", ".left_out.csv")
"""A command's figure and list: their names in a folder, and what they add to a file's name."""

CONFIG_NAME = "boxtomo.yaml"
"""The file that marks a folder as a study."""


def _walk(top: Path, passed_over: set[Path]) -> Iterator[Path]:
    """Yield the files in a folder and its subfolders in order, but for hidden ones and those in `passed_over`."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read ({error.strerror}). Check its permissions.")

    for folder, folders, names in os.walk(top, onerror=refuse, followlinks=True):
        real = Path(folder).resolve()
        if real in passed_over:
            folders.clear()
            continue
        passed_over.add(real)  # links may go round in a circle
        folders[:] = sorted(name for name in folders if not is_hidden(Path(name)))
        kept = (name for name in sorted(names) if not is_hidden(Path(name)) and real / name not in passed_over)
        yield from (Path(folder, name) for name in kept)


def expanded(paths: Sequence[Given], passed_over: Sequence[Path] = ()) -> list[Given | Path]:
    """Return the inputs with each folder replaced by its files. Hidden files and `passed_over` are left out of it."""
    files: list[Given | Path] = []
    for path in paths:
        if isinstance(path, Path) and not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
        if not isinstance(path, Path) or not path.is_dir():
            files.append(path)
        elif within := list(_walk(path, {place.resolve() for place in passed_over})):
            files += within
        else:
            raise InputError(f"{path}: holds no files. Give a folder with events, stations or records.")
    return list(dict.fromkeys(files))


def files_outside(paths: Sequence[Given], output: Path | None) -> list[Given | Path]:
    """Return `expanded(paths)` without a command's output, what lies within it, and the figure and list beside it."""
    written = {Path(f"{output.resolve()}{ending}") for ending in ("", *ACCOUNT_BESIDE)} if output else set()
    files = [
        path
        for path in expanded(paths)
        if not isinstance(path, Path) or written.isdisjoint([path.resolve(), *path.resolve().parents])
    ]
    if paths and not files:
        raise InputError(f"{paths[0]}: lies within the output folder, which is never read. Choose another output.")
    return files


def _members(given: InMemory) -> list[AnySource]:
    """Return each trace of an ObsPy Stream, or else the object itself."""
    traces = getattr(given.value, "traces", None)
    if traces == []:
        raise InputError(f"{given}: holds no trace. Give a Stream with records.")
    return [InMemory(f"{given}[{n}] {trace.id}", trace) for n, trace in enumerate(traces)] if traces else [given]


class Walk:
    """Goes through a user's files. One that cannot be read is passed over and noted, unless the user named it."""

    def __init__(self, named: Sequence[Input], note: Callable[[Remark], None]) -> None:
        self._named, self._note = set(map(str, named)), note

    @contextmanager
    def passing_over(self, place: str) -> Iterator[None]:
        """Turn an `InputError` in the block into a remark, unless the user named this `place`."""
        try:
            yield
        except InputError as error:
            if place in self._named:
                raise
            self._note(refusal(place, error))

    def sources(self, path: Input, scratch: Path) -> list[AnySource]:
        """Return the file or object itself, the members of an archive, or the traces of a Stream."""
        if isinstance(path, InMemory):
            return _members(path)
        members: list[AnySource] = []
        with self.passing_over(str(path)):
            if not path.is_file():
                raise InputError(f"{path}: is a broken link, or no ordinary file. Copy it again.")
            for source in unpacked(path, scratch):
                if isinstance(source, InputError):
                    self._note(refusal(str(path), source))
                else:
                    members.append(source)
        return members


def noting_in(left_out: Notes) -> Callable[[Remark], None]:
    """Return a callback for `Walk` that adds each remark to a stand-alone command's notes."""
    return lambda remark: left_out.append((remark.subject, "", remark.reason))


def read_each(
    paths: Sequence[Input], output: Path | None, scratch: Path, left_out: Notes, read: Callable[[AnySource], Result]
) -> Iterator[tuple[AnySource, Result]]:
    """Yield every file, archive member and trace of the inputs with what `read` makes of it.

    What `read` refuses is noted, unless the user named it. The output and commands' figures and lists are not read.
    """
    walk = Walk(paths, noting_in(left_out))
    for path in files_outside(paths, output):
        for source in () if isinstance(path, Path) and path.name in ACCOUNT_INSIDE else walk.sources(path, scratch):
            with walk.passing_over(source.place):
                yield source, read(source)

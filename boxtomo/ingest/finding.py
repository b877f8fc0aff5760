"""The files that the user's paths stand for."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from boxtomo.ingest.import_log import Remark, refusal
from boxtomo.support.errors import InputError
from boxtomo.support.unpacking import Source, is_hidden, unpacked

Notes = list[tuple[str, str, str]]
"""What is left out or flagged, which part of it, and why."""

ACCOUNT_INSIDE, ACCOUNT_BESIDE = ("figure.png", "left_out.csv"), (".png", ".left_out.csv")
"""A command's figure and list: their names in a folder, and what they add to a file's name."""

_MADE_BY_STUDY = (
    "data/index.json", "data/channels.json", "data/Par_file", "data/mirrors", "data/records", "cache", "crust", "hpc",
    "iterations", "jobs", "lcurve", "report", "resolution", "verify", "boxtomo.yaml",
)  # fmt: skip


def _walk(top: Path, passed_over: set[Path]) -> Iterator[Path]:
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


def expanded(paths: Sequence[Path], study: Path | None = None) -> list[Path]:
    """Hidden files are no data, and neither is what the study itself made."""
    own, files = {(study / name).resolve() for name in _MADE_BY_STUDY} if study else set(), []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
        if not (found := list(_walk(path, set(own))) if path.is_dir() else [path]):
            raise InputError(f"{path}: holds no files. Give a folder with events, stations or records.")
        files += found
    return list(dict.fromkeys(files))


def files_outside(paths: Sequence[Path], output: Path | None) -> list[Path]:
    """Without a command's output, what lies within it, and the figure and list beside it."""
    own = (
        {output.resolve().with_name(output.resolve().name + end) for end in ("", *ACCOUNT_BESIDE)} if output else set()
    )
    files = [path for path in expanded(paths) if own.isdisjoint([path.resolve(), *path.resolve().parents])]
    if paths and not files:
        raise InputError(f"{paths[0]}: lies within the output folder, which is never read. Choose another output.")
    return files


class Walk:
    """A file that cannot be read is passed over and noted, unless the user named it."""

    def __init__(self, named: Sequence[Path], note: Callable[[Remark], None]) -> None:
        self._named, self._note = set(map(str, named)), note

    @contextmanager
    def passing_over(self, place: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if place in self._named:
                raise
            self._note(refusal(place, error))

    def sources(self, path: Path, scratch: Path) -> list[Source]:
        """The file itself, or the members of an archive."""
        found = []
        with self.passing_over(str(path)):
            if not path.is_file():
                raise InputError(f"{path}: is a broken link, or no ordinary file. Copy it again.")
            for source in unpacked(path, scratch):
                if isinstance(source, InputError):
                    self._note(refusal(str(path), source))
                else:
                    found.append(source)
        return found


def noting_in(left_out: Notes) -> Callable[[Remark], None]:
    return lambda remark: left_out.append((remark.subject, "", remark.reason))

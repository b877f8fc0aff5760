"""Starts one of SPECFEM's programs and follows it to its end."""

import os
import re
import shlex
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from boxtomo.support.errors import InputError
from boxtomo.support.files import read_json_if_there, write_json
from boxtomo.support.locking import lives_here, process_note
from boxtomo.support.progress import Progress, log
from boxtomo.wavefield.specfem.failures import failure, misplacement
from boxtomo.wavefield.specfem.outputs import Log

MESHER, SOLVER = "xmeshfem3D", "xspecfem3D"

_LOGS = {MESHER: "output_mesher.txt", SOLVER: "output_solver.txt"}
_SECONDS_BETWEEN_LOOKS = 0.5
_GRACE_SECONDS = 5.0
_OF_A_RANK = re.compile(r"PMIX?_|HYDRA_|HYDI_|MPI_LOCAL|OMPI_(?!ALLOW)")


def program_log(folder: Path, program: str) -> Log:
    return Log.read(folder / "OUTPUT_FILES" / _LOGS[program])


def _environment() -> dict[str, str]:
    """A launcher that is started from within an MPI job would take itself for a part of it."""
    nested = {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE"} & os.environ.keys()
    return {name: value for name, value in os.environ.items() if not (nested and _OF_A_RANK.match(name))}


def _end(pid: int) -> None:
    with suppress(psutil.Error):
        family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
        family[0].terminate()
        for process in psutil.wait_procs(family, _GRACE_SECONDS)[1]:
            with suppress(psutil.Error):
                process.kill()


def _follow(folder: Path, program: str, pid: int, running: Callable[[], bool], progress: Progress) -> None:
    path, read = folder / "OUTPUT_FILES" / _LOGS[program], 0
    try:
        while running():
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            with suppress(FileNotFoundError), path.open("rb") as stream:
                stream.seek(read)
                lines = stream.read().rpartition(b"\n")[0]
                read += len(lines)
                news = Log(path, lines.decode(errors="replace") + "\n")
                if "maximum error in location" in news.text and (misplaced := misplacement(Log.read(path))):
                    raise misplaced
                if program == SOLVER and news.word("We have done"):
                    progress(news.number("We have done") / 100)
    except BaseException:
        _end(pid)
        raise


def survivor(folder: Path) -> dict[str, Any] | None:
    """A run goes on if boxtomo alone is killed."""
    note = read_json_if_there(folder / "process.json")
    return note if note and lives_here(note) else None


def await_survivor(folder: Path, program: str, progress: Progress) -> None:
    """This saves its work, and keeps two runs out of one folder."""
    if note := survivor(folder):
        log.info("Waiting for SPECFEM, process %d, which an earlier command started.", note["pid"])
        _follow(folder, program, note["pid"], lambda: lives_here(note), progress)


@dataclass(frozen=True)
class Launcher:
    build: Path
    command: str  # what comes before the program, with {ranks} in it
    ranks: int

    def run(self, folder: Path, program: str, progress: Progress) -> Log:
        words = [word.replace("{ranks}", str(self.ranks)) for word in shlex.split(self.command)]
        words.append(str((self.build / "bin" / program).resolve()))
        with (folder / "console.txt").open("w") as console:
            try:
                process = subprocess.Popen(
                    words, cwd=folder, env=_environment(), stdin=subprocess.DEVNULL, stdout=console, stderr=console
                )
            except OSError as error:
                raise InputError(
                    f"{words[0]}: cannot be started ({error.strerror}). Load your MPI, or set outside.specfem.launch."
                ) from error
        try:
            with suppress(psutil.Error):
                write_json(folder / "process.json", process_note(process.pid))
            _follow(folder, program, process.pid, lambda: process.poll() is None, progress)
        finally:
            if process.poll() is None:
                _end(process.pid)
        found, printed = program_log(folder, program), (folder / "console.txt").read_text(errors="replace")
        if problem := failure(folder, program, found, printed, process.wait(), self.ranks):
            raise problem
        return found

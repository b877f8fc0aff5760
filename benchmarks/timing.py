"""What the benchmarks share: Mineos' cases as studies, and the cost of a whole command."""

import os
import platform
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

from boxtomo.wavefield.cpu.solver import instruction_set

from helpers.mineos import CARD, Case
from helpers.studies import make_study

SHARED = Path(os.environ.get("BOXTOMO_TEST_DATA") or Path(__file__).parents[2] / "shared")


@dataclass(frozen=True)
class Cost:
    cpu: float  # user and system, s
    wall: float
    memory: int  # the peak, in bytes


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor())
    return f"{processor}, {instruction_set()}"


def timed_command(*words: object) -> Cost:
    return timed_process("-m", "boxtomo", *words)


def timed_process(*words: object) -> Cost:
    """Python with these arguments, from start to exit."""
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, words)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"python {' '.join(map(str, words))} failed.")
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - started, unit * usage.ru_maxrss)


def mineos_case(name: str) -> Case:
    folder = SHARED / "reference/mineos"
    if not folder.is_dir():
        raise SystemExit(f"{folder}: does not exist. Set BOXTOMO_TEST_DATA to the folder that holds reference/.")
    return Case(folder, name)


def case_study(folder: Path, case: Case, duration: float, events: int = 1, settings: str = "") -> Path:
    """The case in a 24-degree box. Further events are copies of its own, moved a little."""
    first = case.event
    copies = [
        replace(first, name=f"copy{n}", time=first.time + 1e5 * n, latitude=first.latitude + 0.05 * n)
        for n in range(1, events)
    ]
    config = "box: {latitude: 40, longitude: -105, width_deg: 24, height_deg: 24}\n"
    config += f"duration_s: {duration}\nmodel: {{reference: '{CARD}'}}\n{settings}"
    return make_study(folder, config, [first, *copies], case.stations)

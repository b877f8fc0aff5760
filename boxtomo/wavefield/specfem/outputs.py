"""What SPECFEM's solver leaves in OUTPUT_FILES: its log, and displacement as one array per rank."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from boxtomo.data.band import Sampling
from boxtomo.support.errors import BoxtomoError
from boxtomo.support.files import parse_number
from boxtomo.wavefield.specfem.fortran import records

_VALUES_AT_ONCE = 8_000_000


@dataclass(frozen=True)
class Log:
    """Of the mesher or the solver, so far."""

    path: Path
    text: str

    @classmethod
    def read(cls, path: Path) -> "Log":
        return cls(path, path.read_text(errors="replace") if path.exists() else "")

    def word(self, label: str) -> str | None:
        """The last that follows the pattern `label` on a whole line."""
        found = re.findall(rf"{label}\s*[:=]?\s*(\S+).*\n", self.text)
        return found[-1] if found else None

    def number(self, label: str) -> float:
        try:
            return parse_number(self.word(label) or "")
        except ValueError:
            raise BoxtomoError(f"{self.path}: does not give '{label}'. Is this SPECFEM3D_GLOBE 8?") from None

    @property
    def finished(self) -> bool:
        return "End of the simulation" in self.text or "End of mesh generation" in self.text


def _sampling(log: Log, lengths: list[int]) -> Sampling:
    """Version 8.1.1 thins its arrays twice, whatever it says, so the spacing is inferred from the records' lengths."""
    steps, stride = int(log.number(r"\(NSTEP\)")), int(log.number("number of subsampling steps for seismograms"))
    flush = int(log.number("every NTSTEP_BETWEEN_OUTPUT_SEISMOS"))
    between = np.diff(np.r_[np.arange(0, steps, flush), steps])
    for spacing in (stride, stride**2):
        if lengths == (-(-between // spacing)).tolist() and not np.any(between[:-1] % spacing):
            return Sampling(log.number("start time"), spacing * log.number("  time step:"), sum(lengths))
    raise BoxtomoError(f"{log.path.parent}: the seismograms are incomplete or unevenly spaced. Was the disk full?")


def displacement(folder: Path) -> Iterator[tuple[list[str], np.ndarray, Sampling]]:
    """Names, and displacement (m) [receiver, ZNE, time] from the centroid time, for some receivers at a time."""
    log = Log.read(folder / "output_solver.txt")
    for path in sorted(folder.glob("array_seismograms_node_*.bin")):
        listing = path.with_name(path.stem.replace("seismograms", "stations") + ".txt")
        with listing.open() as lines:
            names = list(dict.fromkeys(line.strip("# \n") for line in lines))  # they are repeated at every flush
        flushes = records(path)
        sampling = _sampling(log, [flush.size // (3 * len(names)) for flush in flushes])
        width = max(1, _VALUES_AT_ONCE // (3 * sampling.count))
        for first in range(0, len(names), width):
            motion = np.concatenate([flush.reshape(-1, len(names), 3)[:, first : first + width] for flush in flushes])
            if not np.isfinite(motion).all():
                raise BoxtomoError(f"{path}: holds values that are not finite, so SPECFEM was unstable. Lower its DT.")
            yield names[first : first + width], motion.transpose(1, 2, 0)[:, [2, 0, 1]], sampling

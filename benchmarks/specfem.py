"""Runs a user's own build of SPECFEM3D_GLOBE 8 on one rank. The build is only read."""

import re
import resource
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from boxtomo.data.band import Band, Sampling, end_tapers, twice_differentiated
from boxtomo.data.events import Event
from boxtomo.data.stations import Station

HALF_DURATION = 5.0
ONE_CHUNK = {
    "NCHUNKS": 1,
    "NPROC_XI": 1,
    "NPROC_ETA": 1,
    "GAMMA_ROTATION_AZIMUTH": 0.0,
    "GRAVITY": True,
    "ROTATION": False,
    "ATTENUATION": True,
    "PARTIAL_PHYS_DISPERSION_ONLY": False,
    "UNDO_ATTENUATION": False,
    "ABSORBING_CONDITIONS": True,
    "REGIONAL_MESH_CUTOFF": True,
    "REGIONAL_MESH_CUTOFF_DEPTH": 771.0,
    "LOCAL_PATH": "./DATABASES_MPI",
    "LOCAL_TMP_PATH": "./DATABASES_MPI",
    "NTSTEP_BETWEEN_OUTPUT_INFO": 500,
    "NTSTEP_BETWEEN_OUTPUT_SEISMOS": 100000,
    "NTSTEP_BETWEEN_OUTPUT_SAMPLE": 1,
    "OUTPUT_SEISMOS_ASCII_TEXT": True,
    "OUTPUT_SEISMOS_SAC_BINARY": False,
    "OUTPUT_SEISMOS_3D_ARRAY": False,
}


def chunk(latitude: float, longitude: float, width_deg: float, nex: int) -> dict[str, object]:
    place = {"CENTER_LATITUDE_IN_DEGREES": float(latitude), "CENTER_LONGITUDE_IN_DEGREES": float(longitude)}
    for axis in ("XI", "ETA"):
        place |= {f"ANGULAR_WIDTH_{axis}_IN_DEGREES": float(width_deg), f"NEX_{axis}": nex}
    return ONE_CHUNK | place


@dataclass(frozen=True)
class Specfem:
    build: Path
    folder: Path

    def prepare(self, settings: dict[str, object], event: Event, stations: list[Station]) -> None:
        """Latitudes go in as they are: SPECFEM takes them as geocentric unless ELLIPTICITY is on."""
        for program in ("xmeshfem3D", "xspecfem3D"):
            if not (self.build / "bin" / program).is_file():
                raise SystemExit(f"{self.build}: has no bin/{program}. Give the folder of a SPECFEM3D_GLOBE build.")
        for name in ("DATA", "OUTPUT_FILES", "DATABASES_MPI"):
            (self.folder / name).mkdir(parents=True, exist_ok=True)
        data = self.folder / "DATA"
        for model in (self.build / "DATA").iterdir():
            if model.is_dir() and not (data / model.name).exists():
                (data / model.name).symlink_to(model.resolve())

        text = (self.build / "DATA/Par_file").read_text()
        for key, value in settings.items():
            line = f"{key} = {f'.{str(value).lower()}.' if isinstance(value, bool) else value}"
            text, found = re.subn(rf"(?m)^{key}\s*=.*$", line, text)
            text += "" if found else f"\n{line}\n"
        (data / "Par_file").write_text(text)

        source = {"event name": "bench", "time shift": 0, "half duration": HALF_DURATION}
        source |= {"latitude": event.latitude, "longitude": event.longitude, "depth": event.depth / 1e3}
        for name, moment in zip(("Mrr", "Mtt", "Mpp", "Mrt", "Mrp", "Mtp"), event.moment_tensor, strict=True):
            source[name] = f"{1e7 * moment:e}"
        header = f"PDE 2020  1  1  0  0  0.00 {event.latitude:8.4f} {event.longitude:9.4f}  15.0 6.0 6.0 BENCHMARK\n"
        (data / "CMTSOLUTION").write_text(header + "".join(f"{k + ':':16}{v}\n" for k, v in source.items()))
        rows = [" ".join([*s.name.split(".")[::-1], f"{s.latitude} {s.longitude} 0 {s.burial}\n"]) for s in stations]
        (data / "STATIONS").write_text("".join(rows))

    def run(self, program: str) -> float:
        """Returns its user CPU time in s."""
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        subprocess.run([self.build.resolve() / "bin" / program], cwd=self.folder, check=True)
        if program == "xspecfem3D" and not self.finished:
            raise SystemExit(f"{self.folder}: SPECFEM stopped early. See OUTPUT_FILES/output_solver.txt there.")
        return resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before

    def _log(self, name: str) -> str:
        return (self.folder / "OUTPUT_FILES" / name).read_text()

    @property
    def finished(self) -> bool:
        log = self.folder / "OUTPUT_FILES/output_solver.txt"
        return log.exists() and "End of the simulation" in log.read_text()

    @property
    def elements(self) -> int:
        pattern = r"NSPEC_(?:CRUST_MANTLE|OUTER_CORE|INNER_CORE)\s*=\s*(\d+)"
        return sum(map(int, re.findall(pattern, self._log("values_from_mesher.h"))))

    def displacement(self, stations: list[Station]) -> tuple[np.ndarray, Sampling]:
        """[station, ZNE, time]"""
        output = self.folder / "OUTPUT_FILES"
        columns = np.array(
            [[np.loadtxt(next(output.glob(f"{s.name}.?X{c}.sem.ascii"))) for c in "ZNE"] for s in stations]
        )
        times = columns[0, 0, :, 0]
        return columns[..., 1], Sampling(times[0], np.ptp(times) / (times.size - 1), times.size)

    def acceleration(self, stations: list[Station], band: Band, target: Sampling) -> np.ndarray:
        """Band-passed, for a step in moment. The last two shortest periods of the run fade out."""
        motion, sampling = self.displacement(stations)
        increments = np.diff(motion, prepend=0) * end_tapers(sampling.times, -np.inf, sampling.end, 2 * band.shortest)

        def transfer(frequency: np.ndarray) -> np.ndarray:
            pulse = np.exp(-((np.pi * frequency * HALF_DURATION / 1.628) ** 2))
            return twice_differentiated(frequency) / pulse / (1 - np.exp(-2j * np.pi * frequency * sampling.step))

        return band.filter(increments, sampling, target, transfer)

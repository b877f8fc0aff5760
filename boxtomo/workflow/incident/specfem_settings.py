"""A study's SPECFEM build and Par_file, and what in them does not suit it."""

import math
import shlex
from itertools import pairwise
from pathlib import Path

from boxtomo.support.errors import InputError
from boxtomo.support.keys import digest
from boxtomo.wavefield.specfem.launching import MESHER, SOLVER, Launcher
from boxtomo.wavefield.specfem.model_files import WRITTEN_MODEL
from boxtomo.wavefield.specfem.par_file import EARTH_KEYS, OPTIONAL_KEYS, RUN_SETTINGS, ParFile, fortran_text
from boxtomo.workflow.store.named_files import par_file_path
from boxtomo.workflow.study import OpenStudy

_NOMINAL_PERIOD_SHARE = 0.7  # SPECFEM's own rule flatters its mesh, which doubles right under the Moho


def par_file(study: OpenStudy) -> ParFile:
    """As it is run: with the study's changes, and boxtomo's model and output settings."""
    settings, path = study.config.outside.specfem, par_file_path(study.store, study.config)
    if path is None or not path.is_file():
        raise InputError(
            f"{study.config_path}: outside.solver is specfem, but "
            + (f"{path} does not exist." if settings.build or settings.par_file else "no build is named.")
            + " Set outside.specfem.build to the folder that holds SPECFEM3D_GLOBE's bin/ and DATA/."
        )
    found, changes = ParFile.read(path), {key.upper(): value for key, value in settings.settings.items()}
    if unknown := sorted(changes.keys() - found.values.keys() - set(OPTIONAL_KEYS)):
        raise InputError(
            f"{study.config_path}: outside.specfem.settings has {unknown[0]}, which {path} lacks. Mend it."
        )
    own: dict[str, object] = {**RUN_SETTINGS, "NSTEP": None}
    if settings.model == "start":
        own |= {"MODEL": WRITTEN_MODEL, "USE_FULL_TISO_MANTLE": study.domain.start is not None}
    return found.with_values(changes | own)


def earth_settings(study: OpenStudy) -> dict[str, float | str]:
    """Those on which seismograms depend."""
    found = par_file(study)
    return {key: found.meaning(key) for key in EARTH_KEYS if key in found.values}


def outside_key(study: OpenStudy) -> str:
    """Leaves out the build and the ranks, so that a new compiler or machine does not throw weeks of work away."""
    written = study.config.outside.specfem.model == "start"
    return digest(earth_settings(study), written and study.domain.outside_model_key)


def _physics_changes(study: OpenStudy, found: ParFile) -> list[str]:
    physics, own_model = study.config.physics, study.config.outside.specfem.model == "par_file"
    has_sea = study.domain.earth.solid_radius < study.domain.earth.radius or (own_model and physics.ocean)
    wanted = {
        "ATTENUATION": (bool(study.domain.relaxation.times), "as in the box"),
        "GRAVITY": (physics.gravity, "as in the box"),
        "ELLIPTICITY": (physics.ellipticity, "as in the box"),
        "OCEANS": (has_sea, f"since the mirror lies under {'water' if has_sea else 'no water'}"),
        "TOPOGRAPHY": (own_model and physics.topography, "as in the box" if own_model else "since the mirror is level"),
        "ROTATION": (False, "since the box does not rotate"),
    }
    if wanted["ATTENUATION"][0]:
        wanted["PARTIAL_PHYS_DISPERSION_ONLY"] = (False, "or waves are not attenuated")
    if found.number("NCHUNKS") < 3 and not found.flag("ABSORB_USING_GLOBAL_SPONGE"):
        wanted["ABSORBING_CONDITIONS"] = (True, "or the chunk's sides reflect everything")
    return [
        f"{key} = {fortran_text(value)}   # {why}" for key, (value, why) in wanted.items() if found.flag(key) != value
    ]


def _mesh_changes(study: OpenStudy, found: ParFile) -> list[str]:
    domain = study.domain
    changes = []
    for axis in ("XI", "ETA"):
        nex, step = found.number(f"NEX_{axis}"), math.lcm(16, 8 * max(1, int(found.number(f"NPROC_{axis}"))))
        needed = found.period_times_nex(axis) / (_NOMINAL_PERIOD_SHARE * domain.band.shortest)
        if nex < needed or nex % step:
            why = f"to resolve {domain.band.shortest:g} s" if nex < needed else f"a multiple of 16 and 8 x NPROC_{axis}"
            changes.append(f"NEX_{axis} = {step * math.ceil(max(nex, needed) / step)}   # {why}")
    bottom_km = (domain.earth.solid_radius - domain.mirror.positions[1].min()) / 1e3
    if found.flag("REGIONAL_MESH_CUTOFF") and found.number("REGIONAL_MESH_CUTOFF_DEPTH") < bottom_km:
        changes.append(f"REGIONAL_MESH_CUTOFF = .false.   # since the mirror reaches {bottom_km:.0f} km")
    return changes


def build_folder(study: OpenStudy) -> Path:
    build = study.store.resolve(study.config.outside.specfem.build or "")
    for program in (MESHER, SOLVER):
        if not (build / "bin" / program).is_file():
            raise InputError(
                f"{study.config_path}: {build} has no bin/{program}. Set outside.specfem.build to the folder of a "
                "compiled SPECFEM3D_GLOBE."
            )
    return build


def checked_launcher(study: OpenStudy) -> Launcher:
    """Stops with every change that the Par_file needs."""
    found, command = par_file(study), study.config.outside.specfem.launch
    if changes := _mesh_changes(study, found) + _physics_changes(study, found):
        raise InputError(
            f"{found.path}: does not suit the study. Set these there, or under outside.specfem.settings in "
            f"{study.config_path}. Only a statically compiled solver needs building again."
            + "".join(f"\n  {change}" for change in changes)
        )
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise InputError(f"{study.config_path}: outside.specfem.launch is no command ({error}). Mend it.") from None
    counts = [count for flag, count in pairwise(words) if flag in ("-n", "-np", "--ntasks")]
    if any(count.isdigit() and int(count) != found.ranks for count in counts) or (not words and found.ranks > 1):
        raise InputError(
            f"{study.config_path}: outside.specfem.launch does not start the {found.ranks} ranks that {found.path} "
            "asks for. Write it like: mpiexec -n {ranks}"
        )
    return Launcher(build_folder(study), command, found.ranks)

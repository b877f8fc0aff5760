"""A study folder, and the Earth, band and mesh that its configuration stands for."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from boxtomo.data.band import Band
from boxtomo.data.events import Event
from boxtomo.data.stations import Station, station_frames
from boxtomo.earth.a3d import A3dPerturbation
from boxtomo.earth.box import Box
from boxtomo.earth.emc import GriddedPerturbation
from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.model import FIELDS, EarthModel, SplineBasis
from boxtomo.earth.terrain import Terrain
from boxtomo.execution.completing import is_whole
from boxtomo.ingest.stored_files import held_stations
from boxtomo.inversion.dispersion import CellCurves
from boxtomo.inversion.prior import Freedom, Prior
from boxtomo.modes.catalogue import Modes
from boxtomo.modes.eigenproblem import compute_modes
from boxtomo.modes.in_band import in_band
from boxtomo.modes.shifts import FeatureMap, Features, Shifts
from boxtomo.support.errors import InputError, listed
from boxtomo.support.files import read_arrays, write_arrays
from boxtomo.support.keys import loose_digest
from boxtomo.support.progress import log, task
from boxtomo.wavefield.attenuation import Relaxation, fit_relaxation
from boxtomo.wavefield.mesh import Mesh
from boxtomo.wavefield.meshing import Resolution, build_mesh, deepest_box, shortest_wavelength
from boxtomo.wavefield.mirror import Mirror
from boxtomo.wavefield.outside import MODE_HEADROOM, ModeEarth
from boxtomo.wavefield.receiver_grid import ReceiverGrid
from boxtomo.wavefield.reciprocity import station_forces
from boxtomo.wavefield.seismograms import (
    Placement,
    Run,
    core_echo_time,
    is_regional,
    mirror_clearance,
    placement,
    surface_wave_end,
    surface_wave_time,
)
from boxtomo.workflow.config import Config, StepSettings
from boxtomo.workflow.earth_inputs import read_curves, read_reference, read_start, read_terrain
from boxtomo.workflow.parametrisation import spline_basis, variabilities
from boxtomo.workflow.store.folder import StudyFolder

_GLOBE_SPACING = np.radians(2.0)

Kept = TypeVar("Kept")


class Study(StudyFolder):
    def __init__(self, folder: Path, config: Config | None = None) -> None:
        super().__init__(folder, config)
        self.band = Band(self.config.band.periods_s)
        self._remembered: dict[object, Any] = {}
        self._far_recorders: dict[str, list[Station]] = {}

    def remembered(self, key: object, make: Callable[[], Kept]) -> Kept:
        """One bulky thing at a time, which the tasks of a stage share."""
        if key not in self._remembered:
            self.forget()
            self._remembered[key] = make()
        return self._remembered[key]

    def forget(self) -> None:
        self._remembered.clear()

    @cached_property
    def earth(self) -> LayeredEarth:
        physics, earth = self.config.physics, read_reference(self.folder, self.config)
        earth = earth if physics.ocean else earth.without_ocean()
        return earth if physics.attenuation else earth.without_attenuation()

    @cached_property
    def solid_earth(self) -> LayeredEarth:
        """What 3-D models are relative to, with or without an ocean."""
        return self.earth.without_ocean()

    @cached_property
    def box(self) -> Box:
        box = Box(**self.config.box.model_dump())
        deepest_km = deepest_box(self.earth, self.band.shortest, self.resolution) // 1e3
        if box.depth_km <= deepest_km:
            return box
        if deepest_km < 100:
            raise InputError(
                f"{self.config_path}: at {self.band.shortest:g} s the mantle has no room for a box and its mirror. "
                "Shorten the first of band.periods_s."
            )
        log.info("The box ends at %.0f km; the mirror takes the mantle below it.", deepest_km)
        return replace(box, depth_km=float(deepest_km))

    @cached_property
    def terrain(self) -> Terrain:
        return read_terrain(self.folder, self.config, self.earth, self.box)

    @cached_property
    def curves(self) -> CellCurves | None:
        return read_curves(self.folder, self.config, self.terrain)

    def in_reference_model(self) -> "Study":
        """This study without its terrain, so that box and outside hold the same Earth. With modes, that is 1-D."""
        if self.terrain.is_plain and not self.has_path_averages:
            return self
        outside = self.config.outside.model_copy(update={"path_average": False})
        plain = Study(self.folder, self.config.model_copy(update={"outside": outside}))
        flattened = self.terrain.ellipticity and self.config.outside.solver != "modes"
        plain.box, plain.terrain = self.box, Terrain(self.earth, self.box, self.terrain.blend, ellipticity=flattened)
        plain.mesh = self.mesh  # so that another code's mirrors serve
        return plain

    @cached_property
    def wavelength(self) -> float:
        """The shortest, in m."""
        return shortest_wavelength(self.earth, self.band.shortest)

    @cached_property
    def relaxation(self) -> Relaxation:
        return fit_relaxation(self.band, bool(self.earth.table[:, 3:5].any()))

    @cached_property
    def resolution(self) -> Resolution:
        settings = self.config.mesh
        thinnest = None if settings.thinnest_layer_km is None else 1e3 * settings.thinnest_layer_km
        core_reflections, box = settings.core_reflections, self.config.box
        crossing = surface_wave_time(self.earth, self.band, np.radians(np.hypot(box.width_deg, box.height_deg)))
        if (
            core_reflections is None
            and (self.config.duration_s or crossing) > core_echo_time(self.earth) - self.band.shortest
        ):
            core_reflections = True
        return Resolution(settings.points_per_wavelength, settings.absorbing_elements, thinnest, core_reflections)

    def mesh_for(self, terrain: Terrain) -> Mesh:
        try:
            return build_mesh(terrain, self.band.shortest, self.resolution)
        except InputError as error:
            raise InputError(f"{self.config_path}: {error}") from None

    @cached_property
    def mesh(self) -> Mesh:
        return self.mesh_for(self.terrain)

    @cached_property
    def mirror(self) -> Mirror:
        return Mirror.of(self.mesh)

    @property
    def outside_inputs(self) -> tuple:
        gravity = self.config.outside.gravity if self.config.physics.gravity else "none"
        return self.earth, MODE_HEADROOM / self.band.shortest, gravity

    @property
    def modes_path(self) -> Path:
        return self.cache_path("modes", "modes", self.outside_inputs, suffix=".npz")

    def ensure_modes(self) -> None:
        """Before workers start, so that they do not each compute them."""
        if not is_whole(self.modes_path):
            with task("Normal modes") as progress:
                earth, max_frequency, gravity = self.outside_inputs
                compute_modes(earth, max_frequency, gravity, progress).save(self.modes_path)

    @cached_property
    def modes(self) -> Modes:
        """Of the reference model. They give wavepackets and kernels, whatever solver makes the mirrors."""
        self.ensure_modes()
        return Modes.load(self.modes_path)

    @cached_property
    def band_modes(self) -> Modes:
        return self.modes.select(in_band(self.modes, self.band))

    @cached_property
    def features(self) -> Features:
        return Features(self.earth, self.band.shortest / MODE_HEADROOM)

    @cached_property
    def shift_weights(self) -> np.ndarray:
        return self.features.weights(self.modes)

    @property
    def has_path_averages(self) -> bool:
        """Whether the modes stand for a 3-D Earth outside the box."""
        outside = self.config.outside
        return outside.solver == "modes" and outside.path_average and not (self.start is None and self.terrain.is_plain)

    @cached_property
    def globe_path(self) -> Path | None:
        """Of the map of the Earth outside the box, unless that is the reference model."""
        if not self.has_path_averages and not self.start_is_global:
            return None
        ground, period = self.terrain, self.band.shortest
        parts = (ground.crust, ground.topography, ground.bathymetry, ground.ellipticity) * self.has_path_averages
        return self.cache_path("modes", "globe", loose_digest(self.earth, self.start, parts, period), suffix=".npz")

    @cached_property
    def globe(self) -> FeatureMap | None:
        if self.globe_path is None:
            return None
        grid = FeatureMap.globe(max(_GLOBE_SPACING, self.wavelength / self.earth.radius))
        if not is_whole(self.globe_path):
            ground = self.terrain if self.has_path_averages else Terrain(self.earth, self.box, self.terrain.blend)
            with task("The Earth outside the box"):
                values = self.features.under(ground.everywhere(), self.start, grid.points.reshape(-1, 3))
            write_arrays(self.globe_path, values=values)
        return FeatureMap(grid, np.eye(3), read_arrays(self.globe_path)["values"])

    def ensure_outside(self) -> None:
        self.ensure_modes()
        _ = self.globe

    @cached_property
    def outside(self) -> ModeEarth:
        globe = self.globe if self.has_path_averages else None
        return ModeEarth(self.modes, self.band, Shifts(self.modes, self.shift_weights, globe) if globe else None)

    @cached_property
    def receiver_grid(self) -> ReceiverGrid:
        return ReceiverGrid.of(self.mirror, self.config.mesh.points_per_wavelength, self.config.outside.thin_receivers)

    @cached_property
    def mirror_key(self) -> str:
        count = self.mirror.places.size
        return loose_digest(count, [values[:: count // 500 + 1] for values in self.mirror.positions])

    @cached_property
    def outside_model_key(self) -> str:
        return loose_digest(self.earth, self.start, self.relaxation.period)

    @cached_property
    def medium_key(self) -> str:
        """Of all that a simulation depends on, but for the model's update and the sources."""
        settings = self.config.physics.gravity, self.config.mesh.time_step_s, self.start_is_global
        return loose_digest(self.terrain, self.start, self.mesh, self.band, settings)

    @property
    def start_is_global(self) -> bool:
        outside = self.config.outside
        return self.config.model.start is not None and (outside.solver != "modes" or outside.path_average)

    @cached_property
    def start(self) -> GriddedPerturbation | A3dPerturbation | None:
        return read_start(self.folder, self.config, self.solid_earth, self.box)

    def model(self, basis: SplineBasis, coefficients: np.ndarray, crust_change: np.ndarray | None = None) -> EarthModel:
        given = self.start, self.terrain, self.start_is_global, crust_change
        return EarthModel(self.solid_earth, self.box, self.terrain.blend, basis, coefficients, *given)

    @cached_property
    def starting_model(self) -> EarthModel:
        basis = spline_basis(self, self.terrain, self.wavelength)
        return self.model(basis, np.zeros(basis.shape))

    @cached_property
    def prior(self) -> Prior:
        return Prior.gaussian(self.starting_model.basis, variabilities(self.config.inversion, self.wavelength))

    def inverted(self, model: EarthModel, step: StepSettings) -> EarthModel:
        """With the fields that a step needs."""
        if not (lacking := set(step.fields) - {"vsh", *model.basis.names}):
            return model
        return model.with_fields(
            {*lacking, *model.basis.names}, spline_basis(self, self.terrain, self.wavelength, FIELDS)
        )

    def freedom(self, model: EarthModel, step: StepSettings) -> Freedom:
        priors = variabilities(self.config.inversion, self.wavelength, model.basis.names)
        return Freedom(Prior.gaussian(model.basis, priors), model, step.fields)

    def _all(self, kind: str) -> list:
        held = getattr(self.data_index, kind)
        if not held:
            raise InputError(f"{self.folder}: has no {kind}. Add some with boxtomo add.")
        return [held[name] for name in sorted(held)]

    @property
    def events(self) -> list[Event]:
        return self._all("events")

    @property
    def stations(self) -> list[Station]:
        return self._all("stations")

    @cached_property
    def far_stations(self) -> list[Station]:
        """Those outside the box at which regional events are simulated."""
        settings, held = self.config.outside, self.data_index
        if not settings.stations or settings.solver == "external":
            return []
        if not any(is_regional(self.box, event) for event in held.events.values()):
            return []
        outside = [
            held.stations[name] for name in sorted(held.stations) if not self.box.contains(held.stations[name].point)
        ]
        return [station for station in outside if self.placement(station_forces(station)[0]) == Placement.TELESEISMIC]

    @cached_property
    def box_stations(self) -> list[Station]:
        inside = [station for station in self.stations if self.box.contains(station.point, station.burial)]
        if not inside and not self.far_stations:
            raise InputError(
                f"{self.config_path}: none of the study's stations lies in the box. Move or widen the box."
            )
        if unused := sorted(self.data_index.stations.keys() - {station.name for station in inside + self.far_stations}):
            reason = "; outside it only regional events are heard, and only"
            reason += f" {mirror_clearance(self.earth, self.band, force=True) / 1e3:.0f} km or more from the mirror"
            reason *= self.config.outside.stations and self.config.outside.solver != "external"
            log.warning(
                "%d station(s) lie outside the box and are left out%s: %s.", len(unused), reason, listed(unused)
            )
        return inside

    def stations_of(self, run: Run) -> list[Station]:
        return self.box_stations + self.far_stations * run.regional

    def far_recorders(self, run: Run) -> list[Station]:
        """The stations outside the box that have records of a regional event."""
        if not (run.regional and self.far_stations and (name := run.event.name) in self.data_index.record_digests):
            return []
        if name not in self._far_recorders:
            held = set(held_stations(self.data_index, name))
            self._far_recorders[name] = [station for station in self.far_stations if station.name in held]
        return self._far_recorders[name]

    def heard_until(self, run: Run, far: list[Station] | None = None) -> float:
        """Its waves may reach `far`, by default all stations outside the box, long after its run has ended."""
        far = self.far_stations * run.regional if far is None else far
        return max(run.duration, self.duration(run.event, station_frames(far)[:, 0])) if far else run.duration

    @cached_property
    def _forces(self) -> dict[str, Event]:
        return {force.name: force for station in self.far_stations for force in station_forces(station)}

    def force_runs(self, station: Station) -> list[Run]:
        """Those whose mirrors are its Green's functions."""
        return list(map(self._run, station_forces(station)))

    def placement(self, event: Event) -> Placement:
        return placement(self.mirror, self.earth, self.band, event)

    def duration(self, event: Event, points: np.ndarray) -> float:
        return self.config.duration_s or float(np.ceil(surface_wave_end(self.earth, self.band, event, points)))

    def run_of(self, name: str) -> Run:
        """Of an event, or of a force at a station outside the box."""
        return self._run(self.data_index.events.get(name) or self._forces[name])

    def _run(self, event: Event) -> Run:
        return Run.plan(self.mirror, self.earth, self.band, event, self.duration(event, self.box.outline()))

    def runs(self, events: list[Event]) -> list[Run]:
        """For those of the events that the box can simulate."""
        too_close = [event.name for event in events if self.placement(event) == Placement.TOO_CLOSE]
        clearance_km = mirror_clearance(self.earth, self.band) / 1e3
        problem = (
            f"{len(too_close)} event(s) lie outside the box but too close to the mirror: {listed(too_close)}. "
            f"Enlarge the box to hold them, or shrink it until the mirror is {clearance_km:.0f} km from them."
        )
        if len(too_close) == len(events):
            raise InputError(f"{self.config_path}: {problem}")
        if too_close:
            log.warning("%s They are left out.", problem)
        left_out = set(too_close)
        return [self._run(event) for event in events if event.name not in left_out]

"""The keys of boxtomo.yaml, with their defaults and limits."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, field_validator

_Positive = Annotated[float, Field(gt=0)]
_ONE_OR_MORE = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
_Names = Annotated[tuple[str, ...], _ONE_OR_MORE]
_Line = Annotated[str, AfterValidator(lambda text: " ".join(text.splitlines()))]
_Lines = Annotated[tuple[_Line, ...], _ONE_OR_MORE]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class BoxSettings(Section):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-360, le=360)
    width_deg: float = Field(gt=0, le=120)
    height_deg: float = Field(gt=0, le=120)
    depth_km: float = Field(800, ge=100, le=3000)


class BandSettings(Section):
    periods_s: tuple[Annotated[float, Field(ge=10, le=5000)], ...] = (40.0, 53.0, 250.0, 400.0)

    @field_validator("periods_s")
    @classmethod
    def _four_increasing(cls, periods: tuple[float, ...]) -> tuple[float, ...]:
        if len(periods) != 4 or not (periods[0] < periods[1] <= periods[2] < periods[3]):
            raise ValueError("give four periods from short to long, such as [40, 53, 250, 400]")
        return periods


class ModelSettings(Section):
    reference: str = "prem"
    start: str | None = None
    crust: str | None = None
    topography: str | None = None


class PhysicsSettings(Section):
    attenuation: bool = True
    gravity: bool = True
    ocean: bool = False
    topography: bool = False
    ellipticity: bool = False


class SpecfemSettings(Section):
    build: str | None = None
    par_file: str | None = None
    settings: dict[str, _Line] = {}
    model: Literal["start", "par_file"] = "start"
    launch: str = "mpiexec -n {ranks}"


class OutsideSettings(Section):
    solver: Literal["modes", "specfem", "external"] = "modes"
    gravity: Literal["full", "cowling"] = "full"
    thin_receivers: bool = True
    specfem: SpecfemSettings = SpecfemSettings()


class MeshSettings(Section):
    points_per_wavelength: float = Field(6.0, ge=4, le=20)
    absorbing_elements: int = Field(3, ge=1, le=20)
    thinnest_layer_km: float | None = Field(None, ge=0, le=200)
    core_reflections: bool | None = None
    time_step_s: _Positive | None = None


class MeasurementSettings(Section):
    max_residual: _Positive = 2.0
    min_correlation: float = Field(0.0, ge=-1, le=1)
    min_signal_to_noise: float = Field(3.0, ge=0)
    redundancy_radius_km: float = Field(100.0, ge=0)
    calibrate_teleseisms: bool = True


class ParameterSettings(Section):
    deviation_percent: float = Field(3.0, ge=0, le=30)
    horizontal_length_km: _Positive | None = None
    vertical_length_km: _Positive = 50.0
    knot_spacing_km: float | None = Field(None, ge=20)


class InversionSettings(Section):
    iterations: int = Field(3, ge=0)
    data_error: _Positive = 0.3
    vs: ParameterSettings = ParameterSettings()
    xi: ParameterSettings = ParameterSettings()
    knot_depths_km: tuple[Annotated[float, Field(ge=0)], ...] | None = None
    hold_out: _Names = ()

    @field_validator("knot_depths_km")
    @classmethod
    def _increasing(cls, depths: tuple[float, ...]) -> tuple[float, ...]:
        if len(depths) < 3 or any(a >= b for a, b in pairwise(depths)):
            raise ValueError("give three or more depths, from shallow to deep")
        return depths


class ExecutionSettings(Section):
    workers: int | None = Field(None, ge=1)
    memory_gb: _Positive | None = None
    retries: int = Field(2, ge=0, le=20)
    checkpoint_minutes: _Positive = 15.0


class ClusterSettings(Section):
    scheduler: Literal["slurm", "pbs", "lsf"] | None = None
    jobs: int = Field(4, ge=1)
    cpus: int = Field(8, ge=1)
    hours: float = Field(4.0, ge=0.03)
    specfem_hours: float | None = Field(None, ge=0.03)
    arrays: bool = True
    spare_rounds: int | None = Field(None, ge=0, le=200)
    options: _Lines = ()
    specfem_options: _Lines = ()
    setup: str = ""


class Config(Section):
    box: BoxSettings
    band: BandSettings = BandSettings()
    duration_s: float | None = Field(None, gt=0, le=30000)
    model: ModelSettings = ModelSettings()
    physics: PhysicsSettings = PhysicsSettings()
    outside: OutsideSettings = OutsideSettings()
    mesh: MeshSettings = MeshSettings()
    measurement: MeasurementSettings = MeasurementSettings()
    inversion: InversionSettings = InversionSettings()
    execution: ExecutionSettings = ExecutionSettings()
    cluster: ClusterSettings = ClusterSettings()

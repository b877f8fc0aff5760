"""What the sections of boxtomo.yaml are declared with."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]
ONE_OR_MORE = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Names = Annotated[tuple[str, ...], ONE_OR_MORE]
Line = Annotated[str, AfterValidator(lambda text: " ".join(text.splitlines()))]
Lines = Annotated[tuple[Line, ...], ONE_OR_MORE]
SOME = Field(min_length=1)


def _three_or_more(corners: tuple) -> tuple:
    if len(corners) < 3:
        raise ValueError("give three or more corners, each as [latitude, longitude]")
    return corners


Place = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-360, le=360)]]
Polygon = Annotated[tuple[Place, ...], AfterValidator(_three_or_more)]


def key(default: Any, meaning: str, **limits: Any) -> Any:
    """`meaning` is Markdown for docs/configuration.md. A default of ... makes the key required."""
    return Field(default, description=meaning, **limits)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

"""The keys of a data sheet. `values` reads what stands behind them."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from cosim.scenario.model import Quantity, Section

_IN_ANY_CASE = BeforeValidator(lambda given: str(given).strip().lower())


class Polynomial(Section):
    unit: str
    coefficients: list[Quantity] = Field(min_length=10, max_length=10)


class MapSpec(Section):
    standard: str
    speed: Quantity = None
    mass_flow: Polynomial | None = None
    capacity: Polynomial | None = None
    power: Polynomial
    superheat: Quantity = None
    suction: Quantity = None
    subcooling: Quantity = None
    evaporating: tuple[Quantity, Quantity] | None = None
    condensing: tuple[Quantity, Quantity] | None = None


class CompressorSpec(Section):
    speeds: list[Quantity] | None = Field(default=None, min_length=1)
    displacement: Quantity = None
    volumetric_efficiency: Quantity = None
    isentropic_efficiency: Quantity = None
    maps: tuple[MapSpec, ...] = ()


class ValveSpec(Section):
    steps: int | None = Field(default=None, ge=20)


class RatingSpec(Section):
    source: Quantity
    sink: Quantity
    speed: Quantity = None
    heat: Quantity = None
    cooling: Quantity = None
    COP: Quantity = None
    EER: Quantity = None
    power: Quantity = None


class SheetSpec(Section):
    fluid: str
    source: Annotated[Literal["air", "water", "brine"], _IN_ANY_CASE]
    sink: Annotated[Literal["water", "air"], _IN_ANY_CASE] = "water"
    compressor: CompressorSpec = CompressorSpec()
    valve: ValveSpec = ValveSpec()
    charge: Quantity = None
    superheat: Quantity = None
    tolerance: Quantity = None
    ratings: list[RatingSpec] = Field(min_length=1, max_length=40)


class SheetFile(Section):
    version: int = 1
    description: str = ""
    datasheet: SheetSpec

"""The tables and keys of a case file."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WrapValidator

from hpcgrating.case.mounts import with_mount_keys
from hpcgrating.case.validation import (
    TABLES,
    Listed,
    OrderNumber,
    Positive,
    Quantity,
    Table,
    Word,
    as_list,
    as_word,
    one_of,
)
from hpcgrating.design.merits import COMBINATIONS
from hpcgrating.design.term_grid import MAX_TERMS
from hpcgrating.model.geometry.fourier import MAX_HARMONICS
from hpcgrating.model.light.polarization import Jones
from hpcgrating.model.light.roughness import RoughnessModel
from hpcgrating.solvers.choice import METHODS

# Between these, the square of a Jones vector's component neither overflows nor vanishes.
_LEAST_AMPLITUDE = 1e-100
_LARGEST_AMPLITUDE = 1e100


def _jones_or_name(value: Any, as_name: Callable[[Any], Any]) -> Any:
    """A table {s, p} as a Jones vector; anything else as `as_name` reads it."""
    if not isinstance(value, dict):
        return as_name(value)
    pairs = [as_list(value.get(key, 0)) for key in Jones._fields]
    numbers = [number for pair in pairs for number in pair]
    sound = all(type(number) in (int, float) and abs(number) < _LARGEST_AMPLITUDE for number in numbers)
    if not (value.keys() <= {*Jones._fields} and sound and all(len(pair) in (1, 2) for pair in pairs)):
        raise ValueError("should be a Jones vector such as {s = 1, p = [0, 1]}, of numbers or pairs [real, imaginary]")
    if max(map(abs, numbers)) < _LEAST_AMPLITUDE:
        raise ValueError("should have an s or a p that is not 0")
    return Jones(*(complex(*pair) for pair in pairs))


def _model_name(value: Any) -> Any:
    return as_word(value).replace("é", "e").replace("–", "-") if isinstance(value, str) else value


ComplexNumber = Annotated[list[float], Listed, Field(min_length=1, max_length=2)]
Harmonics = Annotated[int, Field(ge=1, le=MAX_HARMONICS)]
# A measured column may go by its order's number alone.
ColumnName = Annotated[str, BeforeValidator(lambda value: f"order {value}" if type(value) is int else value)]
# One of these names, or a table that becomes a Jones vector.
PolarizationName = Annotated[
    Literal["TE", "TM", "unpolarized", "s", "p", "right-circular", "left-circular"], Word, WrapValidator(_jones_or_name)
]
Points = list[Annotated[list[Quantity], Field(min_length=2, max_length=2)]]
Tables = Annotated[list[dict[str, Any]], Listed]


class Document(Table):
    """A whole case file. Each of its tables is checked by a model of its own."""

    title: str = ""
    grating: dict[str, Any] = {}
    profile: dict[str, Any] = {}
    coatings: Tables = []
    underlayers: Tables = []
    inclusions: Annotated[Tables, Field(max_length=100)] = []
    light: dict[str, Any]
    objective: dict[str, Any] | None = None
    variables: dict[str, Any] = {}
    constraints: dict[str, Any] = {}
    optimizer: dict[str, Any] = {}
    solver: dict[str, Any] = {}


class Grating(Table):
    """[grating]: the period, the substrate's material and roughness, and the cover's index."""

    period: Quantity | None = None
    lines_per_mm: Positive | None = None
    material: Any = "pec"
    cover: Annotated[float, Field(gt=1e-3, le=100)] = 1.0
    roughness: Quantity | None = None
    roughness_model: Annotated[RoughnessModel, BeforeValidator(_model_name)] = "nevot-croce"


class TableFile(Table):
    """What a case may say of a table whose header does not."""

    unit: str | None = None
    columns: Annotated[list[ColumnName], Field(min_length=2)] | None = None


class Material(TableFile):
    """A material: a constant index or permittivity, a file, a page of the database, or a chemical formula."""

    index: ComplexNumber | None = None
    permittivity: ComplexNumber | None = None
    file: str | None = None
    database: str | None = None
    formula: str | None = None
    # In g/cm³. Osmium has 22.6, so a larger number is in another unit.
    density: Annotated[float, Field(gt=0, le=30)] | None = None


class Measured(TableFile):
    """A file of measured efficiencies."""

    file: str


class Shape(Table):
    """The keys of [profile] that every kind has. `material` and `roughness` are those of the ridges."""

    kind: str = "fourier"
    harmonics: Harmonics | None = None
    material: Any = None
    roughness: Quantity | None = None


class ProfileFile(Shape):
    """A profile that is read from a file, with how to read it and what to remove from a scan."""

    file: str
    x_unit: str | None = None
    y_unit: str | None = None
    columns: Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=2, max_length=2)] | None = None
    average: bool = True
    remove_tilt: bool | None = None
    remove_bow: bool = True
    remove_dust: bool | None = None
    scan_period: Quantity | None = None
    simplify: Quantity | None = None


class Height(Table):
    """The r.m.s. roughness of any table, by itself."""

    roughness: Quantity


class Film(Table):
    """An entry of [[underlayers]]: a flat film under the grooves."""

    material: Any
    thickness: Quantity
    roughness: Quantity | None = None


class Coating(Film):
    """An entry of [[coatings]]: a film on the grooves, whose top follows from its `growth` or its own `profile`."""

    growth: Annotated[Literal["vertical", "normal"], Word] = "vertical"
    profile: dict[str, Any] | None = None


class Group(Table):
    """Films that are repeated together, as in a multilayer."""

    films: Annotated[list[dict[str, Any]], Field(min_length=1)]
    repeat: Annotated[int, Field(ge=0)] = 1


class Inclusion(Table):
    """An entry of [[inclusions]]: a closed polygon of another material."""

    material: Any
    points: Annotated[Points, Field(min_length=1)]


class Light(Table):
    """[light]: the wavelength and the polarisation. In `TABLES` it has the keys of the mounts too."""

    wavelength: Quantity | None = None
    wavenumber: Positive | None = None
    azimuth: Quantity = 0
    polarization: PolarizationName = "TE"
    incident_from: Annotated[Literal["cover", "substrate"], Word] = "cover"


class Span(Table):
    """A range of wavelengths or angles: sampled at so many `points`, or else taken whole."""

    start: Quantity = Field(alias="from")
    to: Quantity
    points: Annotated[int, Field(ge=2, le=MAX_TERMS)] | None = None


class Objective(Table):
    """[objective]: what a design aims at."""

    kind: Annotated[Literal["maximize", "minimize", "target"], Word] = "maximize"
    order: Annotated[list[OrderNumber], Listed, Field(min_length=1)]
    side: Annotated[list[Annotated[Literal["reflected", "transmitted"], Word]], Listed] = ["reflected"]
    efficiency: Annotated[list[Annotated[float, Field(ge=0, le=1)]], Listed] | None = None
    weights: Annotated[list[Annotated[float, Field(ge=0)]], Listed] = [1.0]
    wavelengths: Any = None
    angles: Any = None
    polarizations: Annotated[list[PolarizationName], Listed, Field(min_length=1)] | None = None
    fixed_angle: bool = False
    combine: Annotated[str, Word, one_of(COMBINATIONS)] = "mean"
    softness: Annotated[float, Field(ge=1e-5, le=1)] = 0.01
    band_tolerance: Annotated[float, Field(ge=1e-6, le=0.1)] = 1e-3
    check_band: bool = True
    measured: Any = None
    fabrication_error: Quantity | None = None
    phase: Annotated[list[Quantity], Listed, Field(min_length=1)] | None = None
    retardance: Annotated[list[Quantity], Listed, Field(min_length=1)] | None = None
    contrast: Annotated[list[Annotated[float, Field(ge=-1, le=1)]], Listed, Field(min_length=1)] | None = None
    penalty: Positive = 1.0


class Quantities(Table):
    """A list of quantities under any key, or a lone one."""

    values: Annotated[list[Quantity], Listed, Field(min_length=1, max_length=MAX_TERMS)]


class Constraints(Table):
    """[constraints]: the limits that a design keeps."""

    max_depth: Quantity | None = None
    max_slope: Quantity | None = None
    min_radius: Quantity | None = None
    min_feature: Quantity | None = None


class Optimizer(Table):
    """[optimizer]: how a design is sought."""

    method: Annotated[Literal["gradient", "newton", "bfgs", "bfgs-hessian"], Word] = "newton"
    hessian_every: Annotated[int, Field(ge=1)] = 1
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    max_iterations: Annotated[int, Field(ge=0, le=10**6)] = 1000
    gradient_tolerance: Positive = 1e-6
    max_step: Quantity | None = None
    warmup_steps: Annotated[int, Field(ge=0)] = 0
    warmup_rate: Positive | None = None
    start_depth: Quantity | None = None
    track_curvature: bool | None = None


class Solver(Table):
    """[solver]: the method, its accuracy and its linear algebra."""

    method: Annotated[str, Word, one_of(METHODS, "auto")] = "auto"
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    unknowns: Annotated[int, Field(ge=8, le=10**9)] | None = None
    max_unknowns: Annotated[int, Field(ge=16)] | None = None
    backend: Annotated[Literal["auto", "lapack", "petsc"], Word] = "auto"


TABLES.update(
    {
        "grating": Grating,
        "light": with_mount_keys(Light),
        "objective": Objective,
        "constraints": Constraints,
        "optimizer": Optimizer,
        "solver": Solver,
    }
)

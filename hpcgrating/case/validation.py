"""The kinds of value that a case file has, and the check of a table with messages in the file's own words."""

import difflib
import math
from collections.abc import Collection, Mapping
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError

from hpcgrating.errors import InputError


def _quantity(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError('should be a number, or a string with a unit such as "300 nm" or "30 deg"')
    if not isinstance(value, str) and not (abs(value) < 1e300 and math.isfinite(value)):
        raise ValueError("should be a finite number")
    return value


def as_word(value: Any) -> Any:
    """A keyword in its one spelling."""
    if not isinstance(value, str):
        return value
    word = value.strip().lower().replace("mise", "mize").replace("rised", "rized")
    return word.upper() if word in ("te", "tm") else word


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


# A bare number, or a string with a unit, which `case.files.units` reads later.
Quantity = Annotated[float | str, PlainValidator(_quantity)]
Word = BeforeValidator(as_word)
# A lone value stands for a list of one.
Listed = BeforeValidator(as_list)
Positive = Annotated[float, Field(gt=0)]
OrderNumber = Annotated[int, Field(ge=-(10**6), le=10**6)]


class OneOf(NamedTuple):
    """The check that a word is among some `words` and the keys of a `registry`, which may still grow."""

    registry: Collection[str]
    words: tuple[str, ...] = ()

    @property
    def choices(self) -> list[str]:
        """All the words that pass."""
        return [*self.words, *self.registry]

    def __call__(self, word: str) -> str:
        if word not in self.choices:
            *others, last = map(repr, self.choices)
            raise ValueError(f"should be {', '.join(others)} or {last}")
        return word


def one_of(registry: Collection[str], *words: str) -> AfterValidator:
    """The validator of a key that names an entry of a registry, or is one of some other words."""
    return AfterValidator(OneOf(registry, words).__call__)


class Table(BaseModel):
    """A table of a case file: frozen, strictly typed, and without unknown keys. Its validator is built on first use."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)


# The tables that stand at the top of a case file, by name. `schema` enters them.
TABLES: dict[str, type[Table]] = {}
_Model = TypeVar("_Model", bound=Table)


def suggestion(word: str, choices: list[str]) -> str:
    """A hint for a word that is none of the choices: the nearest of them, or else all."""
    nearest = difflib.get_close_matches(word, choices, n=1, cutoff=0.55)
    return f'did you mean "{nearest[0]}"?' if nearest else f"the choices are {', '.join(choices)}"


def given_keys(table: Table, *keys: str) -> list[str]:
    """Those of the keys that have a value in the table."""
    return [key for key in keys if getattr(table, key) is not None]


def at_most_one(table: Table, where: str, *keys: str) -> int:
    """How many of some keys that say the same thing are given: 0 or 1, since more raise `InputError`."""
    given = given_keys(table, *keys)
    if len(given) > 1:
        raise InputError(f"{where}.{given[0]} and {where}.{given[1]} say the same thing; keep one")
    return len(given)


def validated(model: type[_Model], table: Any, where: str) -> _Model:
    """A table as an instance of its model. The first fault raises `InputError`, under the table's key `where`."""
    if isinstance(table, dict) and not table and not any(field.is_required() for field in model.model_fields.values()):
        # Defaults need no validator, which would take milliseconds to build.
        return model.model_construct()
    try:
        return model.model_validate(table)
    except ValidationError as failure:
        # An unknown key goes first: a missing one is usually its result.
        fault = min(failure.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    raise InputError(_message(fault, model, where))


def _message(fault: Mapping[str, Any], model: type[Table], where: str) -> str:
    """One of pydantic's faults, in the words of a case file."""
    steps = [step for step in fault["loc"] if list(model.model_fields) != [step] or step != "values"]
    key = (where + "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)).lstrip(".")
    if fault["type"] == "extra_forbidden":
        return f"{key}: unknown key; {_hint_for_unknown(str(steps[-1]), model, where)}"
    if fault["type"] == "missing":
        return f"{key}: missing; add it" if where else f"the case needs a [{key}] table"
    cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ").replace("a valid dictionary", "a table")
    return f"{key}: {cause[0].lower()}{cause[1:]}, but is {repr(fault['input'])[:60]}"


def _hint_for_unknown(key: str, model: type[Table], where: str) -> str:
    for home, other in TABLES.items():
        if key in other.model_fields and home != where:
            return f"it belongs in [{home}]"
    return suggestion(key, [field.alias or name for name, field in model.model_fields.items()])

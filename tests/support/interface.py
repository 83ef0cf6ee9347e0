"""The package's public interface as plain data, to be held against that of a release.

At a release, `python -m tests.support.interface > tests/release/interface-COMMIT.json` pins it.
"""

import argparse
import contextlib
import dataclasses
import functools
import inspect
import io
import json
import math
import re
import tempfile
import typing
from pathlib import Path

import hpcgrating as hg
from hpcgrating.case import mounts, schema
from hpcgrating.case.case import example_texts
from hpcgrating.case.profile import KINDS
from hpcgrating.case.validation import OneOf
from hpcgrating.cli.arguments import parser
from hpcgrating.cli.main import main

GLASS = """
[grating]
period = "1 um"
material = {index = 1.5}
[profile]
kind = "lamellar"
depth = "100 nm"
harmonics = 2
[light]
wavelength = "700 nm"
angle = "10 deg"
[objective]
order = -1
[constraints]
max_depth = "200 nm"
[solver]
tolerance = 1e-5
"""
BARS = """
[grating]
period = "1 um"
material = {index = 1.5}
[profile]
kind = "lamellar"
depth = "300 nm"
[light]
wavelength = "700 nm"
angle = "5 deg"
[objective]
order = -1
side = "transmitted"
[variables]
"profile.depth" = ["200 nm", "700 nm"]
[solver]
tolerance = 1e-3
"""
BAND = """
[grating]
period = "1 um"
[profile]
sin = ["100 nm"]
[light]
wavelength = "900 nm"
littrow = -1
[objective]
order = -1
wavelengths = {from = "850 nm", to = "950 nm"}
combine = "worst"
[constraints]
max_depth = "300 nm"
[solver]
tolerance = 1e-5
"""
COATED = """
[grating]
period = "1 um"
material = {index = [0.5, 2]}
roughness = "1 nm"
[profile]
sin = ["30 nm"]
[[coatings]]
material = {index = [1.4, 0.01]}
thickness = "100 nm"
[light]
wavelength = "700 nm"
[solver]
tolerance = 1e-4
"""
FILES = {
    "case.toml": GLASS,
    "bars.toml": BARS,
    "band.toml": BAND,
    "coated.toml": COATED,
    "measured.csv": "angle (deg), order -1 (%)\n0, 15\n5, 16\n10, 17\n",
    "scan.csv": "x (nm), y (nm)\n"
    + "".join(
        f"{x}, {40 * math.sin(math.tau * x / 1000) + (x / 1000) ** 2 + 30 * (x == 1500)}\n" for x in range(0, 4000, 20)
    ),
}
# A pin has the JSON of each of these under its words, so neither they nor their files may change.
COMMANDS = [
    "example",
    "example littrow",
    "solve case.toml --derivatives 2",
    "optimize case.toml",
    "campaign case.toml -o run.h5 --starts 2",
    "status run.h5",
    "merge run.h5 -o merged.h5",
    "sweep case.toml --wavelength 600nm 900nm --points 3",
    "tolerance case.toml --samples 5",
    "export case.toml -o groove.csv",
    "report case.toml -o page.html",
    "recover run.h5 -o mended.h5",
    "materials gold --wavelength 633nm",
    "solve case.toml --dry-run",
    "optimize case.toml --dry-run --ranks 96 --set solver.backend=petsc",
    "campaign case.toml --starts 2 --dry-run --ranks 2",
    "solve case.toml --set profile={file='scan.csv',harmonics=2}",
    "solve coated.toml --jones --figures --set light.azimuth=20deg",
    "solve bars.toml --second-opinion",
    "solve bars.toml --derivatives 2",
    "sweep bars.toml --wavelength 690nm 710nm --points 9 --fixed-angle --figures",
    "sweep bars.toml --angle 10deg 25deg --points 5 --adaptive 0.05",
    "sweep bars.toml --vary light.wavelength 1.5eV 2eV 3",
    "sweep bars.toml --vary profile.depth 200nm 300nm 2 --vary profile.duty_cycle 0.4 0.5 2 --figures",
    "optimize bars.toml",
    "optimize bars.toml --set objective.retardance=10deg",
    "optimize bars.toml --set objective.kind=target --set objective.measured=measured.csv",
    "campaign bars.toml -o adaptive.h5 --starts 2 --strategy adaptive",
    "tolerance bars.toml --absolute 5nm --samples 3",
    "tolerance bars.toml --samples 3 --set objective.retardance=10deg --set objective.contrast=0",
    "tolerance bars.toml --samples 3 --set objective.phase=10deg",
    "export bars.toml -o design.toml",
    "export bars.toml -o mask.gds --aperture 10um 10um",
    "optimize band.toml",
    "campaign band.toml -o band.h5 --starts 1",
    "tolerance band.toml --samples 3",
]


def signature(function):
    """A row for each parameter: its name, its kind and its default, or None if it has none."""
    return [
        [name, parameter.kind.name, None if parameter.default is parameter.empty else repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def _class(cls):
    members = {name: getattr(cls, name) for name in vars(cls) if not name.startswith("_")}
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    described = re.findall(r"^    (\w+):", inspect.getdoc(cls).partition("\nAttributes:")[2].split("\n\n")[0], re.M)
    values = [name for name, member in members.items() if not callable(member)]
    bases = [base for base in cls.__mro__[1:] if base.__module__ == "builtins" or base.__name__ in hg.__all__]
    return {
        "bases": [base.__name__ for base in bases],
        "init": signature(cls) if inspect.isfunction(cls.__init__) else [],
        "attributes": sorted({*fields, *described, *values}),
        "methods": {name: signature(member) for name, member in members.items() if callable(member)},
    }


def python_names():
    public = {name: getattr(hg, name) for name in hg.__all__}
    return {
        "functions": {name: signature(item) for name, item in public.items() if inspect.isfunction(item)},
        "classes": {name: _class(item) for name, item in public.items() if inspect.isclass(item)},
    }


def _flag(action):
    return {
        "values": action.nargs,
        "default": repr(action.default),
        "bare": repr(action.const),
        "choices": list(action.choices or []),
        "required": action.required,
    }


def flags():
    commands = next(action for action in parser()._actions if isinstance(action, argparse._SubParsersAction)).choices
    return {
        command: {name: _flag(action) for action in sub._actions for name in action.option_strings or [action.metavar]}
        for command, sub in commands.items()
    }


def _words(annotation):
    """The words that a key takes, where it takes a choice of them."""
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [word for part in typing.get_args(annotation) for word in _words(part)]


def _registered(field):
    """The same, where a registry has them."""
    checks = [getattr(getattr(item, "func", None), "__self__", None) for item in field.metadata]
    return [word for check in checks if isinstance(check, OneOf) for word in check.choices]


def case_keys():
    tables = {"": schema.Document, "material": schema.Material, "range": schema.Span, **schema.TABLES}
    tables |= {"coatings": schema.Coating, "underlayers": schema.Film, "group": schema.Group}
    tables |= {"inclusions": schema.Inclusion, "measured": schema.Measured}
    tables |= {"cff": mounts.CffTable, "deviation": mounts.DeviationTable}
    tables |= {f"profile {kind}": table for kind, table in KINDS.items()}
    return {
        name: {
            field.alias or key: {
                "default": None if field.is_required() else repr(field.default),
                "words": _words(field.annotation) + _registered(field),
            }
            for key, field in table.model_fields.items()
        }
        for name, table in tables.items()
    }


def _leaves(value, path):
    """Each path into a JSON document, with the type found there. Orders and list positions are all alike."""
    if isinstance(value, list):
        return {f"{path}: list"}.union(*(_leaves(item, f"{path}[]") for item in value))
    if isinstance(value, dict):
        parts = (_leaves(item, f"{path}.{re.sub('^-?[0-9]+$', 'N', key)}") for key, item in value.items())
        return {f"{path}: table"}.union(*parts)
    return set() if value is None else {f"{path}: {type(value).__name__}"}


@functools.cache
def json_keys():
    documents = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in FILES.items():
            Path(name).write_text(text)
        for command in COMMANDS:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                assert main([*command.split(), "--json"]) == 0, command
            # What a job records of its packages and of SLURM depends on the machine.
            paths = _leaves(json.loads(printed.getvalue()), "")
            documents[command] = sorted(path for path in paths if not re.search(r"\.(versions|slurm)\.", path))
    return documents


if __name__ == "__main__":
    interface = python_names() | {"flags": flags(), "case_keys": case_keys(), "json_keys": json_keys()}
    interface |= {"version": hg.__version__, "examples": list(example_texts())}
    print(json.dumps(interface, indent=1))

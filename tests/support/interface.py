"""The package's public interface as plain data, to be held against that of a release.

At a release, `python -m tests.support.interface > tests/release/interface-VERSION.json` pins it.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import re
import tempfile
import typing
from pathlib import Path

import hpcgrating as hg
from hpcgrating.case import schema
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
    return {
        "bases": [base.__name__ for base in cls.__mro__[1:]],
        "init": signature(cls) if inspect.isfunction(cls.__init__) else [],
        "attributes": sorted({*fields, *(name for name, member in members.items() if not callable(member))}),
        "methods": {name: signature(member) for name, member in members.items() if callable(member)},
    }


def python_names():
    public = {name: getattr(hg, name) for name in hg.__all__}
    return {
        "functions": {name: signature(item) for name, item in public.items() if inspect.isfunction(item)},
        "classes": {name: _class(item) for name, item in public.items() if inspect.isclass(item)},
    }


def flags():
    commands = next(action for action in parser()._actions if isinstance(action, argparse._SubParsersAction)).choices
    return {
        command: {
            name: {"values": action.nargs, "default": repr(action.default), "required": action.required}
            for action in sub._actions
            for name in action.option_strings or [action.metavar]
        }
        for command, sub in commands.items()
    }


def _words(annotation):
    """The words that a key takes, where it takes a choice of them."""
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [word for part in typing.get_args(annotation) for word in _words(part)]


def case_keys():
    tables = {"": schema.Document, "material": schema.Material, "range": schema.Span, **schema.TABLES}
    tables |= {f"profile {kind}": table for kind, table in schema.SHAPES.items()}
    return {
        name: {
            field.alias or key: {
                "default": None if field.is_required() else repr(field.default),
                "words": _words(field.annotation),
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


def json_keys():
    documents = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("case.toml").write_text(GLASS)
        for command in COMMANDS:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                assert main([*command.split(), "--json"]) == 0
            # What a job records of its packages and of SLURM depends on the machine.
            paths = _leaves(json.loads(printed.getvalue()), "")
            documents[command] = sorted(path for path in paths if not re.search(r"\.(versions|slurm)\.", path))
    return documents


if __name__ == "__main__":
    interface = python_names() | {"flags": flags(), "case_keys": case_keys(), "json_keys": json_keys()}
    print(json.dumps(interface, indent=1))

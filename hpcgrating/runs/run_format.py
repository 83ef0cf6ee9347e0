"""What writer, reader and recovery agree on: the parts of a run file. See docs/run-file.md."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcgrating.case.case import setup_of, stored_case
from hpcgrating.case.document import parse_toml
from hpcgrating.runs.header import Header

FORMAT = "hpcgrating run"
FORMAT_VERSION = 2
# The datasets that only grow.
LOGS = ("results", "history")
# The datasets that each checkpoint replaces. They have two slots, which are written in turn.
SLOTS = ("unfinished", "unfinished_history")
# Files without checksums have only these in their commit record.
COUNTS = np.dtype([(name, "<i8") for name in ("checkpoint", *LOGS, *SLOTS, "time")])
COMMIT = np.dtype([*COUNTS.descr, ("unfinished_checksum", "<i8"), ("checksum", "<i8")])
CHECKSUMS = np.dtype([("result", "<u4"), ("history", "<u4")])
CHECKSUM_COPIES = ("checksums", "checksums_copy")
# In the order of the file. The history comes late, so that a file that is cut short loses only its last starts.
ROWS = ("commit", *SLOTS, CHECKSUM_COPIES[0], *LOGS, CHECKSUM_COPIES[1])
# How much of a file is read at a time.
CHUNK_BYTES = 4 << 20

# All that a file holds beside its rows, by the name of the attribute or dataset, in values that JSON can hold.
Description = dict[str, Any]
_TEXT_ATTRIBUTES = ("format", "sampler")
_NUMBER_ATTRIBUTES = ("format_version", "seed", "first_start", "stop_start")


def description_of(header: Header, version: int) -> Description:
    """The `Description` of a file of this format version that holds this run."""
    named = setup_of(header.case).variables
    return {
        "format": FORMAT,
        "format_version": version,
        "sampler": header.sampler,
        "seed": int(header.seed),
        "first_start": int(header.first),
        "stop_start": int(header.stop),
        "case": header.case.to_toml(),
        "files": dict(header.case.files),
        "jobs": json.dumps(header.jobs),
        "variable_names": list(named.names) if named else None,
        "listed_starts": None if header.listed is None else header.listed.tolist(),
    }


def header_of(description: Description, path: Path) -> Header:
    """The header in the description of the run file at `path`."""
    case = stored_case(parse_toml(description["case"], str(path)), path.parent, description["files"])
    listed = None if description["listed_starts"] is None else np.array(description["listed_starts"])
    sampler, seed, first, stop = (description[name] for name in ("sampler", "seed", "first_start", "stop_start"))
    return Header(case, sampler, seed, first, stop, listed, json.loads(description["jobs"]))


def write_description(file: h5py.File, description: Description) -> None:
    """Store a description as the attributes and datasets of a new file."""
    file.attrs.update({name: description[name] for name in _TEXT_ATTRIBUTES + _NUMBER_ATTRIBUTES})
    files = file.create_group("files")
    for number, (name, text) in enumerate(description["files"].items()):
        files.create_dataset(str(number), data=text).attrs["name"] = name
    for name in ("case", "jobs", "variable_names", "listed_starts"):
        if description[name] is not None:
            file[name] = description[name]


def read_description(file: h5py.File) -> Description:
    """The description that `write_description` stored."""
    return {
        **{name: file.attrs[name] for name in _TEXT_ATTRIBUTES},
        **{name: int(file.attrs[name]) for name in _NUMBER_ATTRIBUTES},
        **{name: file[name].asstr()[()] for name in ("case", "jobs")},
        "files": {text.attrs["name"]: text.asstr()[()] for text in file["files"].values()},
        "variable_names": file["variable_names"].asstr()[()].tolist() if "variable_names" in file else None,
        "listed_starts": file["listed_starts"][()].tolist() if "listed_starts" in file else None,
    }

"""Run files, read with h5py alone as the manual says."""

import h5py
import numpy as np


def _plain(field):
    """Without NaN, which pads the samples of a band and would never compare equal."""
    if field.dtype.names:
        return {name: _plain(field[name]) for name in field.dtype.names}
    return np.nan_to_num(field, nan=-1.0).tolist() if field.dtype.kind == "f" else field.tolist()


def results(path):
    """Start number to everything about it but its timings."""
    with h5py.File(path, locking=False) as file:
        rows, history = file["results"][: file["commit"]["results"]], file["history"][: file["commit"]["history"]]
    assert np.unique(rows["start"]).size == rows.size
    found = {}
    for row in rows:
        steps = history[row["history_first"] : row["history_first"] + row["history_rows"]]
        kept = {name: _plain(row[name]) for name in rows.dtype.names if name not in ("seconds", "history_first")}
        found[int(row["start"])] = kept | {name: steps[name].tolist() for name in ("gradient_norm", "step")}
    return found

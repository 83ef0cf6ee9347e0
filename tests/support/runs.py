"""Run files, read with h5py alone as the manual says."""

import h5py
import numpy as np


def results(path):
    """Start number to everything about it but its timings."""
    with h5py.File(path, locking=False) as file:
        rows, history = file["results"][: file["commit"]["results"]], file["history"][: file["commit"]["history"]]
    assert np.unique(rows["start"]).size == rows.size
    found = {}
    for row in rows:
        steps = history[row["history_first"] : row["history_first"] + row["history_rows"]]
        kept = {name: row[name].tolist() for name in rows.dtype.names if name not in ("seconds", "history_first")}
        found[int(row["start"])] = kept | {name: steps[name].tolist() for name in ("gradient_norm", "step")}
    return found

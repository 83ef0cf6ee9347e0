"""A sweep as CSV, JSON, HDF5 or an xarray dataset, each with its units."""

import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from hpcgrating.case.case import Case, input_paths
from hpcgrating.case.files.text import check_output, refuse_to_overwrite, without_nan, write_whole, writing
from hpcgrating.core.arrays import Array, Real
from hpcgrating.core.optional import optional_library
from hpcgrating.errors import InputError
from hpcgrating.model.light.outgoing import SIDES, Order
from hpcgrating.studies.sweep_axes import SweepAxis
from hpcgrating.studies.sweep_figures import Anomaly, OrderFigures
from hpcgrating.version import __version__

SUFFIXES = (".csv", ".json", ".h5", ".hdf5")
# The attribute that marks an HDF5 file as a sweep, and has the version of its layout.
_MARK = "hpcgrating_sweep_format"
_LAYOUT = 1
# The mark is written first, so it lies within so many bytes.
_HEAD_BYTES = 1 << 24
# The units of the figures that have an array for each polarisation.
_BY_POLARIZATION = {"phase": "rad", "group_delay": "fs", "group_delay_dispersion": "fs^2", "dispersion_error": "fs^2"}


class SweepContents(Protocol):
    """What the files hold of a `Sweep`, which describes these members."""

    @property
    def variable(self) -> str: ...
    @property
    def axes(self) -> list[SweepAxis]: ...
    @property
    def wavelengths(self) -> Real: ...
    @property
    def wavelength_unit(self) -> str: ...
    @property
    def energies_ev(self) -> Real | None: ...
    @property
    def angles_deg(self) -> Real: ...
    @property
    def reflected(self) -> dict[int, Real]: ...
    @property
    def transmitted(self) -> dict[int, Real]: ...
    @property
    def lit_orders(self) -> list[Order]: ...
    @property
    def absorbed(self) -> Real: ...
    @property
    def error_estimate(self) -> Real: ...
    @property
    def tolerance_met(self) -> Array: ...
    @property
    def anomalies(self) -> list[Anomaly]: ...
    @property
    def methods(self) -> list[str]: ...
    @property
    def refusals(self) -> list[str]: ...
    @property
    def notes(self) -> list[str]: ...
    @property
    def case(self) -> Case | None: ...
    def figures(self, order: int, side: Any) -> OrderFigures: ...
    def anomalies_by_point(self) -> dict[int, list[Anomaly]]: ...


class Labelled(NamedTuple):
    """An array, the names of its dimensions, and its unit. That of a pure number is "1"."""

    dimensions: tuple[str, ...]
    values: Array
    unit: str = "1"


def figure_units(wavelength_unit: str) -> dict[str, str]:
    """The unit of each figure that has one array for an order, by its name in `OrderFigures`."""
    return {
        "angle_deg": "deg",
        "angular_dispersion": f"rad/{wavelength_unit}",
        "anamorphic_factor": "1",
        "free_spectral_range": wavelength_unit,
        "degree_of_polarization": "1",
    }


def _figures(sweep: SweepContents) -> dict[Order, OrderFigures]:
    return {order: sweep.figures(order.number, SIDES[order.transmitted]) for order in sweep.lit_orders}


def _anomalies(sweep: SweepContents) -> list[dict[str, Any]]:
    return [
        {"position": anomaly.position, "order": anomaly.order, "side": SIDES[anomaly.transmitted]}
        for anomaly in sweep.anomalies
    ]


def as_document(sweep: SweepContents, figures: bool) -> dict[str, Any]:
    """A sweep in plain values for JSON, with None for NaN; with `figures`, also each order's `OrderFigures`."""
    document: dict[str, Any] = {"variable": sweep.variable, "wavelength_unit": sweep.wavelength_unit}
    document["axes"] = [{"key": axis.key, "unit": axis.unit, "values": axis.values.tolist()} for axis in sweep.axes]
    document |= {name: list(getattr(sweep, name)) for name in ("methods", "refusals", "notes")}
    for side in SIDES:
        document[side] = {str(order): values.tolist() for order, values in getattr(sweep, side).items()}
    document["anomalies"] = _anomalies(sweep)
    for name in ("wavelengths", "energies_ev", "angles_deg", "absorbed", "error_estimate", "tolerance_met"):
        if (values := getattr(sweep, name)) is not None:
            document[name] = values.tolist()
    if figures:
        plain = figure_units(sweep.wavelength_unit)
        document["figure_units"] = plain | _BY_POLARIZATION
        document["figures"] = []
        for order, found in _figures(sweep).items():
            entry: dict[str, Any] = {"order": order.number, "side": SIDES[order.transmitted]}
            for name in plain:
                entry[name] = getattr(found, name).tolist()
            for name in _BY_POLARIZATION:
                entry[name] = {polarization: values.tolist() for polarization, values in getattr(found, name).items()}
            document["figures"].append(entry)
    return without_nan(document)


def _heading(name: str, unit: str) -> str:
    return name if unit == "1" else f"{name} ({unit})"


def figure_columns(sweep: SweepContents, found: OrderFigures) -> Iterator[tuple[str, Real]]:
    """One order's figures as columns: pairs of a heading with its unit, and an array of the sweep's shape."""
    for name, unit in figure_units(sweep.wavelength_unit).items():
        yield _heading(name.removesuffix("_deg"), unit), getattr(found, name)
    for name, unit in _BY_POLARIZATION.items():
        for polarization, values in getattr(found, name).items():
            yield _heading(f"{polarization} {name}", unit), values


def as_csv(sweep: SweepContents, figures: bool) -> str:
    """A sweep as CSV, with a row for each point; with `figures`, also the columns of each order's figures."""
    columns: dict[str, Array] = {}
    if sweep.variable not in ("wavelength", "angle"):
        grids = np.meshgrid(*(axis.values for axis in sweep.axes), indexing="ij")
        columns |= {axis.label: grid for axis, grid in zip(sweep.axes, grids, strict=True)}
    columns |= {f"wavelength ({sweep.wavelength_unit})": sweep.wavelengths, "angle (deg)": sweep.angles_deg}
    columns |= {f"R{order:+d}": values for order, values in sweep.reflected.items()}
    columns |= {f"T{order:+d}": values for order, values in sweep.transmitted.items()}
    if figures:
        for order, found in _figures(sweep).items():
            side = "T" if order.transmitted else "R"
            columns |= {f"{side}{order.number:+d} {name}": values for name, values in figure_columns(sweep, found)}
    columns |= {"absorbed": sweep.absorbed, "error_estimate": sweep.error_estimate}
    nearest = sweep.anomalies_by_point()
    columns["anomalies"] = np.array([len(nearest.get(point, ())) for point in range(sweep.absorbed.size)])
    rows = zip(*(column.ravel().tolist() for column in columns.values()), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows])


def _labelled_arrays(sweep: SweepContents) -> tuple[dict[str, Labelled], dict[str, Labelled]]:
    """The coordinates, each of its own dimension; and the data."""
    keys = tuple(axis.key for axis in sweep.axes)
    shape = sweep.absorbed.shape
    figures = _figures(sweep)
    numbers = sorted({order.number for order in figures})
    polarizations = list(next(iter(figures.values())).phase)
    coordinates = {axis.key: Labelled((axis.key,), axis.values, axis.unit or "1") for axis in sweep.axes}
    for name, values in (("order", numbers), ("side", SIDES), ("polarization", polarizations)):
        coordinates[name] = Labelled((name,), np.array(values))

    data = {
        "wavelength": Labelled(keys, sweep.wavelengths, sweep.wavelength_unit),
        "angle_of_incidence": Labelled(keys, sweep.angles_deg, "deg"),
        "method": Labelled(keys, np.reshape(sweep.methods, shape)),
        **{name: Labelled(keys, getattr(sweep, name)) for name in ("absorbed", "error_estimate", "tolerance_met")},
    }
    if sweep.energies_ev is not None:
        data["energy"] = Labelled(keys, sweep.energies_ev, "eV")
    # An order that never propagates on a side has 0 there, but NaN at the points that were refused.
    dark = 0 * sweep.error_estimate
    for side in SIDES:
        efficiencies = [getattr(sweep, side).get(number, dark) for number in numbers]
        data[side] = Labelled((*keys, "order"), np.stack(efficiencies, axis=-1))
    by_order = (*shape, len(numbers), len(SIDES))
    for name, unit in figure_units(sweep.wavelength_unit).items():
        whole = np.full(by_order, np.nan)
        for order, found in figures.items():
            whole[..., numbers.index(order.number), int(order.transmitted)] = getattr(found, name)
        data[name.removesuffix("_deg")] = Labelled((*keys, "order", "side"), whole, unit)
    for name, unit in _BY_POLARIZATION.items():
        # Not every sweep has delays.
        if not all(getattr(found, name) for found in figures.values()):
            continue
        whole = np.full((*by_order, len(polarizations)), np.nan)
        for order, found in figures.items():
            stacked = np.stack(list(getattr(found, name).values()), axis=-1)
            whole[..., numbers.index(order.number), int(order.transmitted), :] = stacked
        data[name] = Labelled((*keys, "order", "side", "polarization"), whole, unit)
    return coordinates, data


def _attributes(sweep: SweepContents) -> dict[str, str]:
    return {
        "hpcgrating_version": __version__,
        "case": sweep.case.to_toml() if sweep.case else "",
        "notes": "\n".join(sweep.notes),
        "refusals": "\n".join(sweep.refusals),
        "anomalies": json.dumps(_anomalies(sweep)),
    }


def as_dataset(sweep: SweepContents) -> Any:
    """A sweep as an `xarray.Dataset`, with the `units` of each array."""
    xarray = optional_library("xarray", "to_xarray()")
    coordinates, data = (
        {name: (array.dimensions, array.values, {"units": array.unit}) for name, array in arrays.items()}
        for arrays in _labelled_arrays(sweep)
    )
    return xarray.Dataset(data, coordinates, _attributes(sweep))


def _as_hdf5(sweep: SweepContents) -> bytes:
    """The arrays of the dataset, with the coordinates as dimension scales."""
    import h5py

    coordinates, data = _labelled_arrays(sweep)
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", track_order=True) as file:
        file.attrs[_MARK] = _LAYOUT
        # HDF5's strings end at a NUL, which no title needs.
        file.attrs.update({name: text.replace("\0", "") for name, text in _attributes(sweep).items()})
        for name, array in (coordinates | data).items():
            is_text = array.values.dtype.kind == "U"
            values = array.values.astype(h5py.string_dtype()) if is_text else array.values
            dataset = file.create_dataset(name, data=values, compression=None if is_text else "gzip")
            dataset.attrs["units"] = array.unit
            if name in coordinates:
                dataset.make_scale(name)
                continue
            for dimension, scale in zip(dataset.dims, array.dimensions, strict=True):
                dimension.attach_scale(file[scale])
                dimension.label = scale
    return buffer.getvalue()


def check_target(path: Path) -> None:
    """Refuse a file that a sweep cannot be written to. An HDF5 file of another kind may hold days of a campaign."""
    check_output(path, SUFFIXES)
    if path.suffix.lower() in (".h5", ".hdf5") and path.exists() and path.stat().st_size:
        with writing(path), path.open("rb") as file:
            # Not by HDF5's library, which a damaged file can crash.
            if _MARK.encode() not in file.read(_HEAD_BYTES):
                raise InputError(f"{path} holds something other than a sweep; write to another file, or remove it")


def save(sweep: SweepContents, path: Path, figures: bool) -> None:
    """Write a sweep in the format of the path's suffix. HDF5 always has the figures, and the others with `figures`."""
    check_target(path)
    refuse_to_overwrite(path, input_paths(sweep.case) if sweep.case else ())
    if path.suffix.lower() == ".csv":
        write_whole(path, as_csv(sweep, figures).encode())
    elif path.suffix.lower() == ".json":
        write_whole(path, json.dumps(as_document(sweep, figures)).encode())
    else:
        write_whole(path, _as_hdf5(sweep))

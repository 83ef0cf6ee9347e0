"""The result of a sweep: efficiencies along one axis, or over a map of two."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hpcgrating.case.case import Case
from hpcgrating.case.files import units
from hpcgrating.core.arrays import Array, Complex, Real
from hpcgrating.core.display import Kept, Shown, plotted
from hpcgrating.errors import InputError
from hpcgrating.model.light.outgoing import Order
from hpcgrating.studies import phases, sweep_files
from hpcgrating.studies.sweep_axes import SPECTRAL_KEYS, SweepAxis
from hpcgrating.studies.sweep_figures import Anomaly, OrderFigures
from hpcgrating.studies.sweep_waves import Waves

Side = Literal["reflected", "transmitted"]
# Among more orders than this, those that never take any light are left out of the figures.
_MANY_ORDERS = 24


@dataclass(frozen=True)
class Sweep(Shown):
    """The efficiencies of a grating along one axis, or over a map of two.

    Every array has one dimension for each of the `axes`. At a point that could not be solved all numbers are NaN.

    Attributes:
        variable: "wavelength" or "angle", or else the key of the first axis.
        wavelengths: The vacuum wavelength at each point, in `wavelength_unit`.
        wavelength_unit: "nm", or "period" if the grating has no size.
        angles_deg: The angle of incidence at each point, in degrees.
        reflected: Each reflected order's efficiency, from 0 to 1, by its number; 0 where it does not propagate.
        transmitted: The same for the transmitted orders.
        absorbed: The share of the incident power that is absorbed.
        error_estimate: The estimated absolute error of the efficiencies at each point.
        tolerance_met: Whether each point met the solver's tolerance.
        anomalies: Where orders graze the surface. A map has none.
        methods: The numerical method that ran at each point, with the last axis fastest; "" where none did.
        axes: The one or two axes, with their keys, values and units.
        refusals: The reason for each point that could not be solved.
        notes: Remarks on how the case was read, as in `Solution`.
        case: The case that was swept.
    """

    variable: str
    wavelengths: Real
    wavelength_unit: str
    angles_deg: Real
    reflected: dict[int, Real]
    transmitted: dict[int, Real]
    absorbed: Real
    error_estimate: Real
    tolerance_met: Array
    anomalies: list[Anomaly]
    methods: list[str] = field(default_factory=list)
    axes: list[SweepAxis] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    case: Kept[Case | None] = None
    _waves: Kept[Waves | None] = None

    def __post_init__(self, *kept: object) -> None:
        vars(self).update(zip(("case", "_waves"), kept, strict=True))
        if self.variable in ("wavelength", "angle"):
            values = self.positions
            unit = "deg" if self.variable == "angle" else self.wavelength_unit
            object.__setattr__(self, "axes", [SweepAxis(f"light.{self.variable}", values, unit)])

    @property
    def positions(self) -> Real:
        """The values of the first axis in its own unit, shape (points,)."""
        if self.variable == "wavelength":
            return self.wavelengths
        if self.variable == "angle":
            return self.angles_deg
        return self.axes[0].values

    @property
    def energies_ev(self) -> Real | None:
        """The photon energy at each point, in eV; None if the grating has no size."""
        return units.electronvolts(1e-9) / self.wavelengths if self.wavelength_unit == "nm" else None

    @property
    def lit_orders(self) -> list[Order]:
        """The orders that propagate anywhere, as pairs of a number and whether it is transmitted.

        Of more than 24, only those that take any light are listed.
        """
        sides = self.reflected, self.transmitted
        orders = [Order(number, side is self.transmitted) for side in sides for number in side]
        if len(orders) <= _MANY_ORDERS:
            return orders
        return [order for order in orders if np.any(sides[order.transmitted][order.number] > 0)]

    def anomalies_by_point(self) -> dict[int, list[Anomaly]]:
        """The anomalies, each under the index of the point that is nearest to it."""
        nearest: dict[int, list[Anomaly]] = {}
        for anomaly in self.anomalies:
            nearest.setdefault(int(np.abs(self.positions - anomaly.position).argmin()), []).append(anomaly)
        return nearest

    def require(self, order: int, side: Side = "reflected") -> Real:
        """One order's efficiencies, with a clear error if the sweep has no such order.

        Args:
            order: The number of the order.
            side: "reflected" or "transmitted".

        Returns:
            The efficiency at each point, in the sweep's shape.

        Raises:
            InputError: If the order propagates at no point.
        """
        if side not in ("reflected", "transmitted"):
            raise InputError(f'side: it is "reflected" or "transmitted", not {side!r}')
        if order not in getattr(self, side):
            raise InputError(f"the {side} order {order} propagates at no point of this sweep")
        return getattr(self, side)[order]

    def figures(self, order: int, side: Side = "reflected") -> OrderFigures:
        """What an instrument sees of one order: its direction, dispersion, polarisation, phase and delay.

        Args:
            order: The number of the order.
            side: "reflected" or "transmitted".

        Raises:
            InputError: If the order propagates at no point.
        """
        efficiencies = self.require(order, side)
        waves = self._waves
        shape = self.absorbed.shape
        if waves is None:
            raise InputError("only a sweep that was solved has its orders' figures")
        row = waves.orders.index(Order(order, side == "transmitted"))
        amplitudes = {name: values[row].reshape(shape) for name, values in waves.amplitudes.items()}
        spectral = next((at for at, axis in enumerate(self.axes) if axis.key in SPECTRAL_KEYS), None)
        along = -1 if spectral is None else spectral
        delays = {}
        if self.has_delays and spectral is not None:
            delays = self._delays(amplitudes, efficiencies, waves.round_trips.reshape(shape), spectral)
        return OrderFigures(
            angle_deg=np.degrees(waves.angles[row]).reshape(shape),
            **{name: values[row].reshape(shape) for name, values in waves.figures.items()},
            amplitudes=amplitudes,
            phase={name: np.apply_along_axis(phases.unwrapped_phases, along, z) for name, z in amplitudes.items()},
            group_delay={name: found.group_delay for name, found in delays.items()},
            group_delay_dispersion={name: found.dispersion for name, found in delays.items()},
            dispersion_error={name: found.error for name, found in delays.items()},
        )

    @property
    def has_delays(self) -> bool:
        """Whether `figures` has group delays: if an axis has physical wavelengths, all at one angle of incidence."""
        return self.wavelength_unit == "nm" and any(
            axis.key in SPECTRAL_KEYS and not np.any(np.abs(np.diff(self.angles_deg, axis=at)) > 0)
            for at, axis in enumerate(self.axes)
        )

    def _delays(
        self, amplitudes: dict[str, Complex], efficiencies: Real, round_trips: Real, axis: int
    ) -> dict[str, phases.Delays]:
        """One order's delays by polarisation, taken along each line of the spectral `axis`."""
        largest = np.max([np.abs(values) for values in amplitudes.values()], axis=0)
        found = {}
        for name, values in amplitudes.items():
            with np.errstate(divide="ignore", invalid="ignore"):
                phase_errors = self.error_estimate / efficiencies * largest / np.abs(values)
            arrays = [np.moveaxis(array, axis, -1) for array in (self.wavelengths, values, phase_errors, round_trips)]
            lines = [phases.delays(*line) for line in zip(*map(np.atleast_2d, arrays), strict=True)]
            found[name] = phases.Delays(
                *(np.moveaxis(np.reshape(part, arrays[0].shape), -1, axis) for part in zip(*lines, strict=True))
            )
        return found

    def to_dict(self, figures: bool = False) -> dict[str, Any]:
        """The sweep in plain numbers, lists and dictionaries, as `sweep --json` prints it. NaN becomes None.

        Args:
            figures: Whether to add each order's `figures`, as `--figures` does.
        """
        return sweep_files.as_document(self, figures)

    def to_csv(self, figures: bool = False) -> str:
        """The sweep as CSV text, with a row for each point and the units in the header.

        The last column counts the anomalies that are nearest to a row.

        Args:
            figures: Whether to add the columns of each order's `figures`.
        """
        return sweep_files.as_csv(self, figures)

    def to_xarray(self) -> Any:
        """The sweep as an `xarray.Dataset`, which needs xarray to be installed.

        Its dimensions are the axes' keys, `order`, `side` and `polarization`, and each array has its `units`.
        """
        return sweep_files.as_dataset(self)

    def save(self, path: str | os.PathLike[str], figures: bool = False) -> None:
        """Write the sweep to a file.

        Args:
            path: The file, whose suffix chooses the format: .csv, .json, or .h5 or .hdf5.
            figures: Whether CSV and JSON get each order's `figures`. HDF5 always does.

        Raises:
            InputError: If the file is one of the case's inputs, or an HDF5 file that holds something else.
        """
        sweep_files.save(self, Path(path), figures)

    def plot(self, ax: Any = None, *, order: int | None = None, side: Side = "reflected") -> Any:
        """Draw the efficiencies: curves for a line, or an image for a map.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
            order: The one order to show. By default a line shows the objective's and the strongest, and a map the first
                of those.
            side: Whether that order is "reflected" or "transmitted".

        Returns:
            The axes.
        """
        return plotted(self, ax, order=order, side=side)

"""An independent solver for the tests: Chandezon's coordinate transformation, with no Green function and no integral.

In u = y - f(x), fields exp(iρu) Σ F_m exp(iα_m x) solve a quadratic eigenproblem. The evanescent solutions, with
exact plane waves in place of the propagating ones, are matched on u = 0.
"""

import numpy as np
import scipy.linalg


def rayleigh_coefficients(sin, cos, k, angle, polarization, index=None, harmonics=40):
    """Order to amplitude, reflected and transmitted."""
    orders, x = np.arange(-harmonics, harmonics + 1), np.arange(1024) / 1024
    alpha, size = k * np.sin(angle) + 2 * np.pi * orders, orders.size
    rates = 2 * np.pi * np.arange(1, len(sin) + 1)
    f = np.sin(np.outer(x, rates)) @ sin + np.cos(np.outer(x, rates)) @ cos
    slope = np.cos(np.outer(x, rates)) @ (rates * sin) - np.sin(np.outer(x, rates)) @ (rates * cos)
    d = (np.fft.fft(slope) / x.size)[orders[:, None] - orders]
    metric, a = np.eye(size) + d @ d, np.diag(alpha)

    def plane_wave(at, beta):
        wave = np.exp(2j * np.pi * orders[at] * x + 1j * beta * f)
        return np.fft.fft([wave, 1j * (beta - alpha[at] * slope) * wave])[:, orders].ravel() / x.size

    def outgoing(wavenumber, sign):
        beta = np.sqrt(wavenumber**2 - alpha**2 + 0j)
        open_ = np.flatnonzero((np.abs(alpha) < wavenumber.real) & (wavenumber.imag == 0))
        lower = np.linalg.solve(metric, np.hstack([np.diag(wavenumber**2 - alpha**2), a @ d + d @ a]))
        rho, vectors = scipy.linalg.eig(np.vstack([np.eye(size, 2 * size, size), lower]))
        chosen = np.argsort(-sign * rho.imag)[: size - open_.size]
        trace = vectors[:size, chosen]
        modes = np.vstack([trace, 1j * (metric @ trace * rho[chosen] - d @ a @ trace)])
        return orders[open_].tolist(), np.column_stack([*(plane_wave(at, sign * beta[at]) for at in open_), modes])

    incident = plane_wave(harmonics, -k * np.cos(angle))
    up, above = outgoing(complex(k), 1)
    if index is None:
        rows = slice(0, size) if polarization == "TE" else slice(size, None)
        return dict(zip(up, np.linalg.solve(above[rows], -incident[rows]), strict=False)), {}
    down, below = outgoing(complex(k * index), -1)
    below[size:] /= index**2 if polarization == "TM" else 1
    found = np.linalg.solve(np.hstack([above, -below]), -incident)
    return dict(zip(up, found, strict=False)), dict(zip(down, found[size:], strict=False))

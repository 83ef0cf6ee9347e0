"""An independent solver for stacks of rectangles in the classical mount: the Fourier modal method, with Li's rules."""

import numpy as np


def efficiencies(k, angle, polarization, cover, slabs, substrate, harmonics=60):
    """{(order, transmitted): efficiency}. Slabs, from the top, are (thickness, index, [(left, right, index), ...])."""
    orders = np.arange(-harmonics, harmonics + 1)
    alpha, steps, unit = k * cover * np.sin(angle) + 2 * np.pi * orders, orders[:, None] - orders, np.eye(orders.size)

    def series(background, bars, power):
        total = unit * complex(background) ** power
        for left, right, index in bars:
            shape = (right - left) * np.sinc(steps * (right - left)) * np.exp(-1j * np.pi * steps * (left + right))
            total = total + (complex(index) ** power - complex(background) ** power) * shape
        return total

    def half_space(index):
        return np.sqrt((k * index) ** 2 - alpha**2 + 0j) / (index**2 if polarization == "TM" else 1)

    # The flux is -i·admittance·u on top of what has been passed, and `passed` takes u from there to the substrate.
    admittance, passed = np.diag(half_space(substrate)), unit
    for thickness, background, bars in reversed(slabs):
        permittivity, weight = series(background, bars, 2), series(background, bars, -2 * (polarization == "TM"))
        if polarization == "TE":
            operator = k**2 * permittivity - np.diag(alpha**2)
        else:
            operator = np.linalg.solve(weight, k**2 * unit - alpha[:, None] * np.linalg.inv(permittivity) * alpha)
        squares, modes = np.linalg.eig(operator)
        rates = np.sqrt(squares)
        rates = np.where(rates.imag < -1e-9, -rates, rates)
        fluxes, decay = weight @ modes * rates, np.diag(np.exp(1j * rates * thickness))
        back = np.linalg.solve(fluxes + admittance @ modes, fluxes - admittance @ modes) @ decay
        from_top = np.linalg.inv(modes @ (unit + decay @ back))
        admittance, passed = fluxes @ (unit - decay @ back) @ from_top, passed @ modes @ (decay + back) @ from_top
    above, incident = half_space(cover), unit[harmonics]
    field = np.linalg.solve(admittance + np.diag(above), 2 * above * incident)
    found = {}
    for transmitted, index, waves in ((False, cover, field - incident), (True, substrate, passed @ field)):
        powers = half_space(index).real / above[harmonics].real * np.abs(waves) ** 2
        found |= {
            (int(n), transmitted): e for n, a, e in zip(orders, alpha, powers, strict=True) if abs(a) < k * index.real
        }
    return found

"""An independent solver for shallow, smooth stacks in any mount: Rayleigh's method, with vector plane waves.

Each layer holds s and p waves that go up and down. The tangential E and H are matched in Fourier space on each face.
It has no Green function, and no reduction to the fields along the grooves.
"""

import numpy as np

X = np.arange(256) / 256


def flat(level):
    return np.full(X.size, float(level))


def solve(k, angle, azimuth, indices, surfaces, from_substrate=False, harmonics=16):
    """`indices` run from the cover to the substrate, which may be None; `surfaces` are heights at X, from the top.

    Gives {(order, transmitted): Jones matrix}, and each layer's absorption as a Hermitian form in the incident (s, p).
    """
    orders = np.arange(-harmonics, harmonics + 1)
    incident = indices[-1] if from_substrate else indices[0]
    alpha = k * incident * np.sin(angle) * np.cos(azimuth) + 2 * np.pi * orders
    gamma, size = k * incident * np.sin(angle) * np.sin(azimuth), orders.size
    s = np.stack([-gamma + 0 * alpha, 0 * alpha, alpha], axis=1)
    s_incident = np.array([-np.sin(azimuth), 0, np.cos(azimuth)])
    s[np.linalg.norm(s, axis=1) == 0] = s_incident
    s *= np.where(s @ s_incident < 0, -1, 1)[:, None] / np.linalg.norm(s, axis=1, keepdims=True)
    analysis = np.exp(-2j * np.pi * np.outer(orders, X)) / X.size

    def betas(layer):
        return np.sqrt((k * indices[layer]) ** 2 - alpha**2 - gamma**2 + 0j)

    def tangential(layer, up, surface, origin):
        """E_z, E_t, H_z and H_t of the s and then the p waves; shape (4, points, waves)."""
        rise = betas(layer) * (1 if up else -1)
        vectors = np.stack([alpha, rise, gamma + 0 * alpha], axis=1)
        electric = np.vstack([s, np.cross(s, vectors) / (k * indices[layer])])
        magnetic = np.cross(np.vstack([vectors, vectors]), electric) / k
        slope = np.fft.ifft(np.fft.fft(surface) * 2j * np.pi * np.fft.fftfreq(X.size, 1 / X.size)).real[:, None]
        waves = np.tile(np.exp(2j * np.pi * np.outer(X, orders) + 1j * np.outer(surface - origin, rise)), 2)
        parts = [part for f in (electric, magnetic) for part in (f[:, 2] + 0 * slope, f[:, 0] + slope * f[:, 1])]
        return np.array(parts) * waves

    last = len(surfaces)
    # A wave is referred to the surface that it comes from.
    fans = [(layer, True, surfaces[layer].mean()) for layer in range(last)]
    fans += [(layer, False, surfaces[layer - 1].mean()) for layer in range(1, last + 1) if indices[layer] is not None]
    lit = (last, True, 0.0) if from_substrate else (0, False, 0.0)
    zeroth = [harmonics, size + harmonics]

    def on_surface(at, layer):
        """The fields of one side, from all unknowns and then the two incident waves."""
        nothing = np.zeros((4, X.size, 2 * size))
        blocks = [tangential(*fan[:2], surfaces[at], fan[2]) if fan[0] == layer else nothing for fan in [*fans, lit]]
        return np.concatenate([*blocks[:-1], blocks[-1][..., zeroth]], axis=2)

    with np.errstate(over="ignore", invalid="ignore"):
        sides = [(on_surface(at, at), on_surface(at, at + 1)) for at in range(last)]
    jumps = [(above - below)[: 2 if indices[at + 1] is None else 4] for at, (above, below) in enumerate(sides)]
    matrix = np.vstack([analysis @ part for jump in jumps for part in jump])
    found = np.vstack([np.linalg.solve(matrix[:, :-2], -matrix[:, -2:]), np.eye(2)])

    jones, beta = {}, betas(lit[0])[harmonics].real
    for at, (layer, up, origin) in enumerate(fans):
        if layer == (0 if up else last) and np.imag(indices[layer]) == 0:
            waves = found[2 * size * at : 2 * size * (at + 1)].reshape(2, size, 2)
            for n in np.flatnonzero(betas(layer).real > 0):
                rise = betas(layer)[n].real * (1 if up else -1)
                scale = np.sqrt(abs(rise) / beta) * np.exp(-1j * rise * origin)
                jones[int(orders[n]), up == from_substrate] = scale * waves[:, n]
    upwards = []
    for above, _ in sides:
        e_z, e_t, h_z, h_t = above @ found
        products = (h_t.conj().T @ e_z - h_z.conj().T @ e_t) * k / (beta * X.size)
        upwards.append((products + products.conj().T) / 2)
    return jones, np.diff([*upwards, np.zeros((2, 2))], axis=0)

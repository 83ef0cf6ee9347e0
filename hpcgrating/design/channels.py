"""A goal's terms, sorted into the solves that they need."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.design.goal import Goal, Term
from hpcgrating.errors import InputError
from hpcgrating.model.light.illumination import Illumination, Incident
from hpcgrating.model.light.outgoing import Order, Outgoing
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.light.rays import Rays


class Channel(NamedTuple):
    """One factorisation: a field problem on one profile, and how its efficiencies add to a goal's terms.

    Attributes:
        outgoing: The field problem with the orders that are wanted of it.
        incidents: A row for each incident wave; shape (waves, components).
        displacement: A fabrication error to add to the variables, of shape (variables,); or None.
        terms: The numbers of the terms that it adds to.
        mixing: mixing[i, j] is the share of its efficiency j, counted by wave and then by order, in terms[i].
        factors: factors[i, j] is the factor on the amplitude j in terms[i]; 0 where that term does not take it.
    """

    outgoing: Outgoing
    incidents: Complex
    displacement: Real | None
    terms: Integers | slice
    mixing: Real
    factors: Complex


class _Use(NamedTuple):
    """A term takes this share of an order's efficiency, under `factor` times one incident wave of a field problem."""

    term: int
    incident: Incident
    order: Order
    share: float
    factor: complex


def channels_of(terms: Sequence[Term], goal: Goal, variables: int) -> list[Channel]:
    """The solves that give some terms, on the goal's stack and with its roughness in so many variables.

    The terms need not be the goal's own.
    """
    uses: dict[FieldProblem, list[_Use]] = {}
    for index, (light, order) in enumerate(terms):
        for part in light.parts:
            incident = light.reaching(order, part.problem, part.incident)
            # Roughness gives each order a wave of its own. With one component, all are multiples of the unit wave.
            incident, factor = (incident, 1.0) if part.problem.is_coupled else ((1.0,), incident[0])
            uses.setdefault(part.problem, []).append(_Use(index, incident, order, part.share, factor))
    # These 2d points give a Gaussian mean exactly up to third order.
    axes = np.sqrt(2) * goal.roughness * np.eye(variables)
    displacements = [*axes, *-axes] if goal.roughness else [None]
    channels = []
    for problem, its_uses in uses.items():
        numbers = list(dict.fromkeys(use.term for use in its_uses))
        incidents = list(dict.fromkeys(use.incident for use in its_uses))
        orders = list(dict.fromkeys(use.order for use in its_uses))
        # Each term has one row, though both its polarisations may be this problem: `+=` would drop a repeated row.
        rows = {term: row for row, term in enumerate(numbers)}
        mixing = np.zeros((len(rows), len(incidents), len(orders)))
        factors = np.zeros(mixing.shape, complex)
        for term, incident, order, share, factor in its_uses:
            place = rows[term], incidents.index(incident), orders.index(order)
            mixing[place] += share * abs(factor) ** 2 / len(displacements)
            factors[place] = factor
        outgoing = Outgoing(problem, goal.stack, orders)
        waves = np.array(incidents, complex)
        index_of_terms = _as_index(numbers)
        by_term = mixing.reshape(len(rows), -1), factors.reshape(len(rows), -1)
        channels += [Channel(outgoing, waves, shift, index_of_terms, *by_term) for shift in displacements]
    return channels


def _as_index(numbers: list[int]) -> Integers | slice:
    """Ascending numbers as a slice if they have no gap, since that indexes several times faster than an array."""
    run = slice(numbers[0], numbers[-1] + 1)
    return run if run.stop - run.start == len(numbers) else np.array(numbers)


def require_own_amplitude(light: Illumination) -> None:
    """Raise `InputError` unless the light is TE, TM, s or p: only then has an order one amplitude and one phase."""
    if light.polarization not in ("TE", "TM", "s", "p"):
        raise InputError(f"objective: an amplitude or a phase needs TE, TM, s or p light, not {light.polarization}")


def _own_polarization(light: Illumination, outgoing: Outgoing) -> Complex:
    """From each order's components to its amplitude in the light's own polarisation; shape (orders, components)."""
    require_own_amplitude(light)
    components = list(outgoing.problem.components)
    if light.polarization in ("TE", "TM"):
        is_own = np.equal(components, light.polarization == "TM")
        return is_own * np.sqrt(np.diagonal(outgoing.powers, axis1=1, axis2=2).real) + 0j
    rows = Rays(light, outgoing, {}).per_component[:, int(light.polarization == "p"), components]
    # Where the components are problems of their own, each is lit by a unit wave.
    return rows if outgoing.problem.is_coupled else rows * light.states[0][1][components[0]]


def projection_of(channel: Channel, outgoing: Outgoing, terms: Sequence[Term]) -> Complex:
    """The matrix from a response's amplitudes to its share in those of the channel's terms.

    A term's amplitude is that of its order in the light's own polarisation, scaled so that its square is a power.
    """
    numbers = np.arange(len(terms))[channel.terms]
    factors = channel.factors.reshape(numbers.size, len(channel.incidents), -1, 1)
    rows = np.array([_own_polarization(terms[number].light, outgoing) for number in numbers])
    return (factors * rows[:, None]).reshape(numbers.size, -1)

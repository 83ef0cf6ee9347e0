"""The edges of a binary profile, where all are free: as the widths of its ridges and gaps, which have no origin."""

import numpy as np

from hpcgrating.core.arrays import Integers, Real

# Every ridge and gap gets some share of the spare width, so that the shares never add up to 0.
_LEAST_SPARE = 1e-9
# A mutation moves a bar with this chance. Otherwise it scatters the widths' logarithms, by a spread in this range.
_CHANCE_OF_MOVE = 0.5
_SPREADS = (0.1, 0.6)
# A bar that is opened is so many least widths wide.
_OPENED_WIDTHS = (1, 2.5)


def _widths(edges: Real) -> Real:
    """From each edge to the next, round the period; along the last axis."""
    return np.diff(edges, append=edges[..., :1] + 1)


class Bars:
    """Draws, varies and compares the edges of a binary profile, through the widths of its ridges and gaps.

    Args:
        edges: The numbers of the variables that are the edges, from left to right.
        least: The least width of a ridge or a gap, in periods.
    """

    def __init__(self, edges: Integers, least: float) -> None:
        self.edges = edges
        self._least = least

    def _from_widths(self, widths: Real) -> Real:
        """The edges for widths that exceed the least in these proportions. The last gap spans the period's end."""
        spare = np.maximum(widths - self._least, _LEAST_SPARE)
        widths = self._least + spare * max(1 - spare.size * self._least, 0.0) / spare.sum()
        return np.cumsum(widths) - widths + widths[-1] / 2

    def from_cube(self, point: Real) -> Real:
        """The edges for a point of the unit cube; both of shape (edges,). They are even over all sets of widths."""
        return self._from_widths(self._least - np.log1p(-point))

    def mutated(self, edges: Real, random: np.random.Generator) -> Real:
        """Edges near those of a good design, for a new start: with one bar moved, or with all widths scattered."""
        widths = np.roll(_widths(edges), 2 * random.integers(edges.size // 2))
        if random.random() < _CHANCE_OF_MOVE and widths.size > 2:
            widths = self._with_bar_moved(widths, random)
        else:
            widths = widths * np.exp(random.normal(size=widths.size) * random.uniform(*_SPREADS))
        return self._from_widths(widths)

    def _with_bar_moved(self, widths: Real, random: np.random.Generator) -> Real:
        """A ridge or a gap, most likely a narrow one, is closed; and a narrow one is opened elsewhere."""
        closed = random.choice(widths.size, p=widths**-2 / (widths**-2).sum())
        edges = np.cumsum(widths) - widths
        kept = np.delete(edges, [closed, (closed + 1) % widths.size])
        # Whether the first of those that are left begins a gap.
        begins_gap = closed == widths.size - 1
        rest = _widths(kept)
        split = random.choice(rest.size, p=rest**2 / (rest**2).sum())
        opened = min(self._least * random.uniform(*_OPENED_WIDTHS), rest[split] / 3)
        before = (rest[split] - opened) * random.random()
        widths = np.concatenate([rest[:split], [before, opened, rest[split] - opened - before], rest[split + 1 :]])
        return np.roll(widths, -1) if begins_gap else widths

    def distances(self, reference: Real, others: Real) -> Real:
        """The distance from one design's widths to each other's, whichever ridge is counted first; shape (others,).

        `reference` has edges of shape (edges,), and `others` of shape (others, edges).
        """
        mine = _widths(reference)
        theirs = _widths(others)
        return np.min([np.linalg.norm(theirs - np.roll(mine, turn), axis=1) for turn in range(0, mine.size, 2)], axis=0)

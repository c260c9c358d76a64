"""Which columns of a design are penalised departures, and which may depart over time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Departures:
    """Positions in the design.

    Attributes
    ----------
    shapes
        For the column of each smooth term, the columns of its departure from a line.
    pairs
        The products of pairs of columns, which share a penalty.
    timings
        The columns of each time-varying term.
    """

    shapes: dict[int, list[int]] = field(default_factory=dict)
    pairs: list[int] = field(default_factory=list)
    timings: list[list[int]] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.shapes or self.pairs or self.timings)

    @property
    def groups(self) -> list[list[int]]:
        """The columns that share each penalty."""
        return [own for own in (*self.shapes.values(), self.pairs) if own]

    @property
    def penalised(self) -> list[int]:
        """All of those."""
        return [k for own in self.groups for k in own]

    def linear(self, n_columns: int) -> list[int]:
        """Return the other columns."""
        return sorted(set(range(n_columns)).difference(self.penalised))

    def among(self, columns: Sequence[int]) -> Departures:
        """Return the positions in a design that keeps only some columns."""
        place = {k: new for new, k in enumerate(columns)}

        def kept(own: list[int]) -> list[int]:
            return [place[k] for k in own if k in place]

        shapes = {place[k]: kept(own) for k, own in self.shapes.items() if k in place}
        return Departures(shapes, kept(self.pairs), list(filter(None, map(kept, self.timings))))

"""Groups of rows that form their risk sets apart."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import TINY, Array, sum_by


@dataclass(frozen=True, eq=False)
class Strata:
    """Each row's stratum. The field names are keys of the saved format.

    Attributes
    ----------
    codes, size
        Numbers from 0 to ``size`` - 1, which a part of the rows keeps.
    landmarks, subjects
        If the strata are landmarks: the time of each, from which its rows' times count, and each
        row's subject.
    """

    codes: Array
    size: int
    landmarks: Array | None = None
    subjects: Array | None = None

    def take(self, rows: Array) -> Strata:
        """Return the strata of some rows."""
        subjects = None if self.subjects is None else self.subjects[rows]
        return replace(self, codes=self.codes[rows], subjects=subjects)

    def total(self, values: Array) -> Array:
        """Sum the rows of ``values`` in each stratum."""
        return sum_by(self.codes, values, self.size)

    def means(self, values: Array, weight: Array, prior_weight: float = TINY) -> Array:
        """Return each stratum's weighted mean, as if it had ``prior_weight`` of zeros too."""
        return self.total(values * weight[:, None]) / (self.total(weight) + prior_weight)[:, None]

    @property
    def present(self) -> Array:
        """Marks the strata that have rows."""
        return np.bincount(self.codes, minlength=self.size) > 0

    @cached_property
    def members(self) -> list[Array]:
        """The rows of each stratum, ascending."""
        ends = np.cumsum(np.bincount(self.codes, minlength=self.size))
        return np.split(np.argsort(self.codes, kind="stable"), ends[:-1])


def rows_by_code(codes: Array | None, size: int) -> list[Array]:
    """Return the rows of each code that occurs, or with no codes all ``size`` rows."""
    if codes is None:
        return [np.arange(size)]
    return list(filter(len, Strata(codes.astype(np.intp), 0).members))

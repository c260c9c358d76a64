"""Predictions of restricted remaining life, with delta-method errors."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, with_constant
from ..curves.quantities import Estimates, Target
from ..curves.sums import Asked, Sums, Weighted, by_delta_method
from .glm import LINKS


@dataclass(frozen=True, eq=False)
class RestrictedSurface:
    """The `MeanSurface` of one time and one horizon.

    Attributes
    ----------
    params, covariance
        Those of 1 and the whitened covariates, for life as a proportion of ``length``.
    size, outliving
        The effective number of subjects, and the proportion of them all who outlive the horizon.
    """

    link: str
    length: float
    params: Array
    covariance: Array
    size: float
    outliving: float

    def _with_gradient(
        self, points: Array, target: Target, index_error: bool
    ) -> tuple[Array, Array]:
        link = LINKS[self.link]
        proportion = link.mean(with_constant(points) @ self.params)
        gradient = with_constant(points * index_error) * link.slope(proportion)[:, None]
        return self.length * proportion, self.length * gradient

    def covers(self, points: Array) -> Array:
        """Mark the points with no missing value: the link reaches everywhere."""
        return np.asarray(np.isfinite(points).all(axis=1))

    def evaluate(self, points: Array, target: Target, index_error: bool) -> Estimates:
        """Predict, within the range that remaining life can have."""
        value, gradient = self._with_gradient(points, target, index_error)
        variance = np.einsum("ij,ij->i", gradient @ self.covariance, gradient)
        ones = np.ones((len(points), target.times.shape[-1]))
        value, tail_mass = np.maximum(value, 0)[:, None] * ones, self.outliving * ones
        return Estimates.of(target, value, variance[:, None], tail_mass, self.size * ones, 0 * ones)

    def values(self, points: Array, times: Array, tau: float) -> Array:
        """Return the link's own answer at the first time. It has none for later ones."""
        values = np.full((len(points), len(times)), np.nan)
        values[:, 0] = self.length * LINKS[self.link].mean(with_constant(points) @ self.params)
        return values

    def answers(self, points: Array, target: Target) -> Array:
        """Mark the points with no missing value."""
        return self.covers(points)

    def sums(self, parts: Iterable[Weighted], asked: Asked) -> Sums:
        """Return weighted sums of the link's own answers, with their joint error."""
        return by_delta_method(self._with_gradient, self.covariance, parts, asked)

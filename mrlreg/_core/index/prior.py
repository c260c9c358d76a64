"""A weak prior that keeps the index finite where few events support it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import tuning
from ..arrays import TINY, Array, cross_product, kron
from ..data.whitening import WhitenedSample


@dataclass(frozen=True, eq=False)
class WeakPrior:
    """A normal prior on each row's log relative hazard, weighted by the row's leverage.

    The leverages of a rare level sum to 1, so its log hazard ratio gets an SD of 2.5. For
    evenly spread covariates the precision is the same in all directions, and turns no index.

    Attributes
    ----------
    precision
        P = sum of h_j X_j X_j' / 2.5^2, for leverages h.
    event_spread
        C, the covariance of X among the events, with the prior counted among them.
    """

    precision: Array
    event_spread: Array

    @classmethod
    def of(cls, rows: WhitenedSample, penalty: Array | float = 0) -> WeakPrior:
        """Return the prior for these rows, with any ``penalty`` on their departures added."""
        sample, exog = rows.sample, rows.centred
        linear = exog @ rows.linear_axes if sample.departures.penalised else exog
        leverage = sample.weight * np.einsum("ij,ij->i", linear, linear) / sample.weight.sum()
        precision = cross_product(exog, leverage, exog) / tuning.WEAK_PRIOR_SD**2 + penalty
        own, weight = sample.at_events(exog), sample.weight[sample.event]
        own -= weight @ own / weight.sum()
        return cls(precision, (cross_product(own, weight, own) + precision) / weight.sum())

    def pull(self, basis: Array, complement: Array, g: Array, weight: Array) -> tuple[Array, Array]:
        """Return what the prior takes from U, and its information.

            pull = a' P basis G,    information = G (x) a' P a

        G is the events' mean of g g', which turns the index into a log hazard, and a holds
        the `scale_preserving_rotations`.
        """
        mean_square_slope = (g * weight).T @ g / max(weight.sum(), TINY)
        rotations = scale_preserving_rotations(basis, complement, self.event_spread)
        left = rotations.T @ self.precision
        return (left @ basis @ mean_square_slope).T.ravel(), kron(
            mean_square_slope, left @ rotations
        )


def scale_preserving_rotations(basis: Array, complement: Array, spread: Array) -> Array:
    """Return the moves across a basis that keep its scale, as ``spread`` measures that.

    The events fix the scale of the log hazard. A level without events leaves it alone,
    however far the level moves.
    """
    along = basis.T @ spread
    return complement - basis @ np.linalg.solve(along @ basis, along @ complement)

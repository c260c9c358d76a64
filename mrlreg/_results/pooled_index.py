"""Rubin's rules for the index itself, which divide by no reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from .._core.arrays import Array, kron
from .._core.index.coefficients import IndexEstimate
from .families.index_summary import ratio_frame
from .rubin import rubin, rubin_df


class PooledIndex:
    """The mean basis of some fits, once each is turned to face the first.

    Attributes
    ----------
    estimate
        With the covariance within the fits plus that between them.
    between
        The second of those.
    """

    def __init__(self, fits: Sequence[Any]) -> None:
        self._each: list[IndexEstimate] = [fit._estimate for fit in fits]
        first, bases, covariances = self._each[0], [], []
        for own in self._each:
            to_first = np.linalg.solve(first.whitening.matrix, own.whitening.matrix)
            turn = linalg.orthogonal_procrustes(to_first @ own.basis, first.basis)[0]
            change = kron(turn.T, to_first)
            bases.append(change @ own.basis.T.ravel())
            covariances.append(change @ own.covariance @ change.T)
        pooled = rubin(bases, covariances)
        basis = pooled.estimate.reshape(first.basis.shape[::-1]).T
        self.estimate = replace(first, basis=basis, covariance=pooled.covariance)
        self.between: Array = pooled.between

    def frame(self, reference: list[int], alpha: float) -> pd.DataFrame:
        """Return the mean ratios and their errors, with the tests and limits of the mean basis."""
        ratios = self.estimate.ratios(reference)
        between = replace(self.estimate, covariance=self.between).ratios(reference)
        fraction = between.numerator_variance() / ratios.numerator_variance()
        frame = ratio_frame(ratios, alpha, rubin_df(fraction, len(self._each)))
        each = [own.ratios(reference) for own in self._each]
        means = rubin([own.params for own in each], [np.diag(own.covariance) for own in each])
        return frame.assign(estimate=means.estimate, se=np.sqrt(means.covariance), fmi=fraction)

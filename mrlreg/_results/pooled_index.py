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
from .rubin import barnard_rubin_df, rubin


class PooledIndex:
    """The mean basis of some fits, once each is turned to face the first.

    Attributes
    ----------
    estimate
        With the covariance within the fits plus that between them.
    between
        The second of those.
    """

    def __init__(self, fits: Sequence[Any], residual_df: float) -> None:
        self._each: list[IndexEstimate] = [fit._estimate for fit in fits]
        self._residual_df = residual_df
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
        df = barnard_rubin_df(fraction, len(self._each), self._residual_df)
        frame = ratio_frame(ratios, alpha, df)
        each = [own.ratios(reference) for own in self._each]
        means = rubin([own.params for own in each], [np.diag(own.covariance) for own in each])
        return frame.assign(estimate=means.estimate, se=np.sqrt(means.covariance), fmi=fraction)

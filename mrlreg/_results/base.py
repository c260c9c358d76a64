"""The methods that every result has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .. import _files
from .._files import File
from .diagnostic_methods import DiagnosticMethods
from .summary_methods import SummaryMethods
from .wrapper import MRLResultsWrapper, load


class BaseResults(SummaryMethods, DiagnosticMethods):
    """Inference, summaries and storage for any of the models.

    A family subclasses this, and supplies the abstract methods of `FittedModel`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The free coefficients, their standard errors, z statistics and two-sided p-values.
    converged : bool
        Whether the solver reached a root.
    nobs, n_events : int
        Subjects and events, counting frequency weights.
    n_dropped : int
        Rows left out.
    set_aside : Index
        The labels of any rows with a gross outlier in a covariate, which the fit ignores.
    tau : float
        The end of follow-up, which is the default horizon.
    cov_type : str
        The kind of covariance.
    strata : list of str or None
        The name of each stratum.
    landmarks, window : list of float, float, or None
        Those of `LandmarkMRL`.
    """

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write the result to a file that later releases can open.

        If writing to a path fails, a file that was there is left as it was.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool, default False
            By default the file holds the rows and columns that the fit used. True writes a file
            for sharing, as `remove_data` describes, and leaves this result as it is.
        """
        _files.write(self._without_rows() if remove_data else self, fname)

    @classmethod
    def load(cls, fname: File, context: Mapping[str, Any] | None = None) -> MRLResultsWrapper:
        """Open a saved result; see `mrlreg.load`."""
        return load(fname, context)

    def remove_data(self) -> None:
        """Take every subject's row and label out of this result.

        It still summarises, plots, and predicts for new subjects with intervals, and its size no
        longer grows with the sample. What needs the rows, such as ``get_margeff``, refuses.
        """
        self.__dict__ = vars(self._without_rows()).copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return _files.reduce(self)

"""Remaining life from covariates that are measured again and again."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

from .._input import reading as read
from .._input.dataset import Dataset
from .._input.designs.landmark_times import LandmarkOptions
from .._input.options import checks_options
from .._input.reading import RowOptions
from ..exceptions import InputError
from . import index_options as options
from .index import MRLRegression


def _required(id: Any, window: Any, landmarks: Any, n_indices: int) -> LandmarkOptions:
    options.check_n_indices("n_indices", n_indices)
    if id is None:
        raise InputError("LandmarkMRL needs id=, which tells whose row each is.")
    if window is None:
        raise InputError("LandmarkMRL needs window=, the time ahead in which life is counted.")
    return LandmarkOptions(window, landmarks)


class LandmarkMRL(MRLRegression, saved_as="LandmarkMRL"):
    """Remaining life in the next window, from a subject's latest measurements.

    Parameters
    ----------
    endog, exog, status, entry : array_like
        Start-stop rows: the end of each interval, the covariates that are known at its start,
        whether it ends in the event, and its start.
    id : array_like
        The subject of each row.
    window : float
        How far ahead life is counted.
    landmarks : array_like, optional
        The times at which the covariates are read. By default about ten, spread over the times at
        which many subjects are at risk. Any time between them has an answer.
    n_indices, reference, missing, sample_weights, unit
        As for `MRLRegression`.
    groups : array_like, optional
        Clusters of subjects. Without them each subject is one.

    Attributes
    ----------
    landmarks : list of float
        The landmarks, given or chosen.
    window : float
        The window.
    id_name : str
        The name of the id column.
    risk_table : DataFrame
        For each landmark: the subjects ``at_risk``, their ``events`` within the window, and those
        left out as ``incomplete``.

    See Also
    --------
    visits_to_intervals : Makes start-stop rows from one row a visit.

    Notes
    -----
    The model is

        E(min(T - s, w) | T > s, X(s)) = m(s, beta'X(s))

    with m unknown and smooth in s. It does not assume that the covariates stay as they are: how
    they tend to move is part of m. Visits and dropout must tell nothing beyond X(s).

    There may be 100 landmarks. By default they span the times at which a tenth of the largest risk
    set is left, on scheduled visits if there are any. Up to three later ones are added while five
    subjects are at risk. The last window must end within follow-up, unless everybody has died.

    - Overlapping intervals, a row after the event, and a missing id, time or event are refused.
    - A subject is censored where a gap between intervals begins, with a warning. After a gap or a
      late start, the subject joins at the next landmark.
    - A subject with a missing covariate is left out at the landmarks in that row, and is counted.
    - A term that depends on other rows is refused, since it could look ahead. So are the end of
      follow-up, the time left and the final status, which a dot in the formula takes in.
    - A ``subset`` on a value that changes chooses who counts at each landmark. They are followed
      on, whatever their later values.

    References
    ----------
    van Houwelingen HC (2007). Dynamic prediction by landmarking in event history analysis.
    Scandinavian Journal of Statistics 34(1), 70-85.

    Zheng Y, Heagerty PJ (2005). Partly conditional survival models for longitudinal data.
    Biometrics 61, 379-391.

    Examples
    --------
    >>> import mrlreg
    >>> fleet = mrlreg.datasets.make_fleet(200)
    >>> formula = "Surv(start, stop, failed) ~ wear + load"
    >>> result = mrlreg.LandmarkMRL.from_formula(formula, fleet, id="unit", window=10).fit()
    >>> life = result.predict({"wear": 9.0, "load": 0.0, "cycle": 8}, survived="cycle")
    >>> bool(0 < life.item() < 10)
    True
    """

    @checks_options
    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        entry: Any = None,
        *,
        id: Any = None,
        window: Any = None,
        landmarks: Any = None,
        n_indices: int = 1,
        reference: str | Sequence[str] | None = None,
        missing: str = "drop",
        sample_weights: Any = None,
        groups: Any = None,
        unit: str | None = None,
    ) -> None:
        asked = _required(id, window, landmarks, n_indices)
        rows = RowOptions(missing, None, sample_weights, groups, id, unit=unit)
        dataset = read.from_arrays(endog, exog, status, entry, rows, times=asked)
        self._set_up(dataset, n_indices, reference)

    @classmethod
    @checks_options
    def from_formula(  # type: ignore[override]
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        id: Any = None,
        window: Any = None,
        landmarks: Any = None,
        engine: str = "formulaic",
        n_indices: int = 1,
        reference: str | Sequence[str] | None = None,
        missing: str = "drop",
        sample_weights: Any = None,
        groups: Any = None,
        unit: str | None = None,
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            ``Surv(start, stop, event)``, then ``~`` and the terms. ``~ 1`` gives each landmark's
            Kaplan-Meier curve.
        data, subset, engine
            As for `MRLRegression.from_formula`.
        id, window, landmarks, n_indices, reference, missing, sample_weights, groups, unit
            As for the class. The id, weights and groups may be column names.

        Returns
        -------
        LandmarkMRL
        """
        asked = _required(id, window, landmarks, n_indices)
        rows = RowOptions(missing, None, sample_weights, groups, id, unit=unit)
        dataset = read.from_formula(
            formula, data, subset, engine, rows, times=asked, penalises=True
        )
        return cls._from_dataset(dataset, n_indices=n_indices, reference=reference)

    def _set_up(self, dataset: Dataset, n_indices: int = 1, reference: Any = None) -> None:
        super()._set_up(dataset, n_indices, reference)
        assert dataset.landmarks is not None
        self.landmarks, self.window = list(dataset.landmarks.times), dataset.landmarks.window
        self.risk_table, self.id_name = dataset.landmarks.table(), dataset.design_options["id"]

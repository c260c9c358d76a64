"""The methods that every result has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .. import _files
from .._attributes import refuse_attribute
from .._files import File
from .._input.options import checks_options
from .._input.population.subjects import DEFAULT_SEX
from ..exceptions import InputError
from .calculator.page import calculator_page
from .families.extrapolated import ExtrapolatedLife
from .families.tails import extrapolation_state
from .summary_methods import SummaryMethods
from .validation.methods import ValidationMethods
from .wrapper import MRLResultsWrapper, load

_REFUSED = {
    "test_dimension derivatives": (
        "It needs one free link, and an index that solves the efficient score with no penalty. "
        "MRLRegression.fit() has those, and so has result[cause] for competing causes."
    ),
    "compare_tails backtest": "It is about a tail, so call extrapolate() first.",
}


class BaseResults(SummaryMethods, ValidationMethods):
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

    @checks_options
    def extrapolate(
        self,
        table: Any,
        data: Any = None,
        age: Any = "age",
        sex: Any = DEFAULT_SEX,
        year: Any = None,
        unit: str | None = None,
        tail: str | None = None,
        *,
        splice: Any = None,
        factors: Any = None,
        ratio: float | None = None,
    ) -> ExtrapolatedLife:
        """Carry a fit of `MRLRegression` past the end of follow-up, on an assumption.

        Parameters
        ----------
        table : LifeTable or {"weibull", "exponential"}
            A population's death rates, for people; or a tail that needs none, for machines and
            customers. The second needs no other argument.
        data : DataFrame, optional
            The table that was fitted. It is needed if age, sex or year is not in the formula.
        age, sex, year : str or value
            The columns of the age in years, the sex, and the calendar year or date, all as at time
            0; or one value for everybody. With age as the time scale, pass ``age=None`` and the
            year of birth, or the age and the year at entry. With no year the table's last is used.
        unit : {"hours", "days", "weeks", "months", "years"}
            That of the fit's times, unless the model was told it or they were durations.
        tail : {"waning", "ratio", "excess", "population", "weibull", "exponential"}, optional
            Past the splice the hazard is the table's plus an excess that wanes, or times a ratio,
            or plus a constant excess, or as it is. These depend on the index, age and stratum, and
            are estimated from the later half of follow-up. The default is ``"waning"``, or
            ``"ratio"`` if everybody enters late, as with age as the time scale.
        splice : float, optional
            The time at which the tail takes over. By default it is the last to which a fifth would
            be followed, and at which 20 subjects are at risk.
        factors : dict, optional
            For each further factor of the table, its column or one value for everybody. By default
            it is the column of that name.
        ratio : float, optional
            A mortality ratio that you state, such as one from another study. It adds the tail
            ``"stated"``, which is used unless ``tail`` names another than ``"ratio"``.

        Returns
        -------
        ExtrapolatedLife

        Warns
        -----
        DataWarning
            If the deaths suggest another unit, if some deaths may be censored, or if follow-up
            starts outside the table's years.
        ExtrapolationWarning
            If a tail without a life table has no sensible mean.

        Notes
        -----
        A prediction gains three columns. ``extrapolated`` is the proportion of the answer that
        comes from past the data. ``population`` is the answer for people of that age, sex and year
        in the table, and ``lost`` is that minus the subject's. The table is taken as exact. A
        prediction warns if it gives over 1.3 times the population's life.

        A unit is refused if it would make somebody over 115, or the subjects die at under 0.15
        times the population's rate. There is a warning under 0.4 times, and over eight times if
        another unit gives a usual rate. A year may be a number, a date or a text such as
        ``"1985-07-01"``. A count of days is refused, as are dates that do not show whether the day
        comes first.

        A tail without a table has no sensible mean if its shape is under 0.5, or if a typical
        survivor would live over ten times as long again as was followed. Times in whole units are
        taken as rounded up, unless some events are at 0 or the times are midpoints. Answers are on
        the scale of the recorded times, so a mean includes that rounding.

        References
        ----------
        Andersson TML, Dickman PW, Eloranta S, Lambe M, Lambert PC (2013). Estimating the loss in
        expectation of life due to cancer using flexible parametric survival models. Statistics in
        Medicine 32, 5286-5300.

        Examples
        --------
        >>> import mrlreg
        >>> data = mrlreg.datasets.load("mgus2")
        >>> fit = mrlreg.MRLRegression.from_formula("Surv(futime, death) ~ age + sex", data).fit()
        >>> life = fit.extrapolate(mrlreg.LifeTable.us(), data, year="dxyr", unit="months")
        >>> answer = life.get_prediction({"age": 60, "sex": "F", "dxyr": 1990}).summary_frame()
        >>> bool(0 < answer["lost"].item() < answer["mean"].item())
        True
        """
        if not self._follow_up.takes_tail:
            raise InputError(
                "This fit cannot be extrapolated: a tail needs the survival from every cause, from "
                "time 0 on, which a plain MRLRegression fits."
            )
        columns = {"age": age, "sex": sex, "year": year, "factors": factors}
        return ExtrapolatedLife(
            self, extrapolation_state(self, table, data, columns, unit, tail, splice, ratio)
        )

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

        Notes
        -----
        The file has a checksum, so a damaged one is refused. It replaces an earlier file in one
        step, and keeps its owner, group and mode. Where that is not permitted, it is written in
        place, and put back if the write fails.

        A model copies what its formula reads from your variables when it is built. The file holds:

        - for ``cuts`` or ``study.cutoff``, that value alone;
        - for your own function, its code and all of each object that it refers to;
        - for a method such as ``scaler.transform``, the whole object, whose class must be
          importable;
        - for an installed library, its name.

        If a term stops giving its fitted values, because it is random or a library has changed,
        predicting and saving are refused.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> import io
        >>> file = io.BytesIO()  # or a path
        >>> result.save(file)
        >>> mrlreg.load(io.BytesIO(file.getvalue())).params.equals(result.params)
        True
        """
        _files.write(self._without_rows() if remove_data else self, fname)

    @checks_options
    def save_calculator(
        self,
        path: File,
        title: str | None = None,
        labels: Mapping[Any, str] | None = None,
        unit: str | None = None,
        window: Any = None,
        *,
        tau: Any = None,
    ) -> None:
        """Write a calculator: one HTML file, which needs no server, network or Python.

        Its user enters the variables as they were before any transform, and the time already
        survived. It shows remaining life, the chance of reaching the horizon and the survival
        curve, with the 95% intervals of `get_prediction`. It holds no more of the data than
        `remove_data` leaves.

        Parameters
        ----------
        path : path or binary file
            Where to write.
        title : str, optional
            The page's heading. Say there who it is for, and what the event is.
        labels : dict, optional
            The text to show for a variable, for a ``(variable, level)`` pair or for a cause.
        unit : str, optional
            The name of the fit's unit of time, in the plural, such as ``"days"``; by default the
            model's. It converts nothing.
        window : float, optional
            Count life for this long after the time survived. `LandmarkMRL` has its own by default.
        tau : float, optional
            In place of ``window``: one horizon for all times. By default it is the summary's.

        Raises
        ------
        InputError
            For a fit with a kernel, several indices or a known link; for one that `remove_data`
            refuses; and for one that would take 1 MB, as dozens of strata do.

        Notes
        -----
        The page warns of a value outside the range of the data. It gives no answer for one that
        lies a whole range further out, or at which the formula is undefined. A term that is too
        intricate to tabulate, such as ``I(a > b)`` of two numeric variables, is refused.

        Examples
        --------
        >>> import io, mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + s(nodes) + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> file = io.BytesIO()  # or a path
        >>> labels = {"rx": "Treatment", ("rx", "Obs"): "Observation", "nodes": "Positive nodes"}
        >>> result.save_calculator(file, "Life after surgery", labels, unit="days", window=1825)
        >>> file.getvalue().startswith(b"<!doctype html>")
        True
        """
        _files.write_bytes(calculator_page(self, title, labels, unit, tau, window), path)

    @classmethod
    def load(cls, fname: File, context: Mapping[str, Any] | None = None) -> MRLResultsWrapper:
        """Open a saved result; see `mrlreg.load`."""
        return load(fname, context)

    def remove_data(self) -> None:
        """Take every subject's row and label out of this result.

        It still summarises, plots, and predicts for new subjects with intervals, and its size no
        longer grows with the sample. What needs the rows, such as ``get_margeff``, refuses.

        Notes
        -----
        An index model keeps its events and exposure in cells of the index and of time, and predicts
        as before. With three or more indices, that table grows until its cells fill. ``~ 1`` keeps
        some hundreds of Kaplan-Meier steps, and a classical model its baseline at up to 1,600 exit
        times. Both predict to within about 1%, though hazards differ more.

        Besides those and the coefficients, only these are kept:

        - counts, the levels of factors, and the end of follow-up and of any gap in it, by stratum;
        - rounded ranges and quantiles of the index and of each numeric variable, means of five or
          more of its values, and values that five or more subjects share;
        - the summary's default effects, Cox's model and the checks;
        - the formula, the constants and functions that it uses, and what its transforms have
          learnt;
        - the warnings about the fit. Those from reading the data are only counted.

        This is no formal guarantee of privacy. A cell at the edge may describe one subject, and a
        curve's steps are exit times. The knots of ``rcs()`` and ``ns()`` are rounded, which moves
        predictions by under 0.1%. The outer knots of ``bs()`` and ``cr()`` are their column's
        extremes, unless you pass round ones as ``lower_bound``, ``upper_bound`` and ``knots``.

        Removal is refused for:

        - a level of one subject, unless it is a code of one or two characters, or a factor whose
          levels mostly have under five;
        - a function or constant that holds a table, subjects' labels or values, or over 50 entries;
        - a stratum with under 20 subjects or no event, or a cause with under three events;
        - ``curve="local"``, and ``~ 1`` with clusters or sampling weights.
        """
        self.__dict__ = vars(self._without_rows()).copy()

    def __getattr__(self, name: str) -> Any:
        return refuse_attribute(self, name, _REFUSED)

    def __reduce__(self) -> tuple[Any, ...]:
        return _files.reduce(self)

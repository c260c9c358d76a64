"""The figures that the three studies are judged against."""

from __future__ import annotations

from importlib import resources

import numpy as np
import pandas as pd

from ..exceptions import InputError


def _rows(name: str, study: int, censoring: float) -> pd.DataFrame:
    with (resources.files("mrlreg.simulation") / name).open("rb") as file:
        table = pd.read_csv(file)
    rows = table[(table["study"] == study) & np.isclose(table["censoring"], censoring)]
    if rows.empty:
        raise InputError(
            "There are figures for studies 1, 2 and 3 at censoring 0, 0.2 and 0.4; got "
            f"{study!r}, {censoring!r}."
        )
    return rows.drop(columns=["study", "censoring"])


def printed_figures(study: int, censoring: float = 0.2) -> pd.DataFrame:
    """Return what the paper prints in its Table 1, S.1 or S.2, for Study 1, 2 or 3.

    Parameters
    ----------
    study, censoring
        As for `reference_figures`.

    Returns
    -------
    DataFrame
        The absolute ``bias``, the ``sd`` and the ``mse``, by estimator and coefficient. The paper
        calls the `ESTIMATORS` "Prop.", "PM1", "PM2" and "additive", in that order.

    Examples
    --------
    >>> from mrlreg import simulation
    >>> simulation.printed_figures(1, 0.2).loc[("proportional", "x2")].to_dict()
    {'bias': 0.098, 'sd': 0.569, 'mse': 0.333}
    """
    return _rows("printed.csv", study, censoring).set_index(["estimator", "coefficient"])


def reference_figures(study: int, censoring: float = 0.2, n: int = 500) -> pd.DataFrame:
    """Return the efficiency bound and the paper's SDs for one of its studies.

    Parameters
    ----------
    study : {1, 2, 3}
        The study.
    censoring : {0, 0.2, 0.4}
        The censoring rate.
    n : int, default 500
        The sample size. The figures are for 500, and are scaled by sqrt(500 / n).

    Returns
    -------
    DataFrame
        One row a coefficient. ``bound_sd`` is the smallest SD that a regular estimator can
        have: the inverse variance of the true efficient score, from 1.5 million draws.
        The ``paper_sd_*`` columns are those that Zhao, Ma, Lin and Li print.
    """
    table = _rows("bounds.csv", study, censoring).set_index("coefficient")
    for estimator, own in printed_figures(study, censoring).groupby("estimator", sort=False):
        table[f"paper_sd_{estimator}"] = own["sd"].droplevel("estimator")
    return table * np.sqrt(500 / n)

"""The figures that the three studies are judged against."""

from __future__ import annotations

from importlib import resources

import numpy as np
import pandas as pd

from ..exceptions import InputError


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
    with (resources.files("mrlreg.simulation") / "reference.csv").open("rb") as file:
        table = pd.read_csv(file, index_col="coefficient")
    rows = table[(table["study"] == study) & np.isclose(table["censoring"], censoring)]
    if rows.empty:
        raise InputError(
            "There are figures for studies 1, 2 and 3 at censoring 0, 0.2 and 0.4; got "
            f"{study!r}, {censoring!r}."
        )
    return rows.drop(columns=["study", "censoring"]).dropna(axis=1) * np.sqrt(500 / n)

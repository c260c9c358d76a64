"""The public data sets."""

from __future__ import annotations

from importlib import resources

import pandas as pd

from .._input.options import choice

_SURVIVAL = "the R package survival (Therneau and others), LGPL version 2 or later"
# Description, source, licence and a usual formula. data/SOURCES.txt has the full references.
_ABOUT = {
    "veteran": (
        "137 men in a randomised lung cancer trial; days to death.",
        "Kalbfleisch and Prentice (1980)",
        _SURVIVAL,
        "Surv(time, status) ~ karno + celltype + age + diagtime + C(trt) + C(prior)",
    ),
    "rotterdam": (
        "2,982 women with primary breast cancer; days from surgery to death or recurrence.",
        "Royston and Altman (2013)",
        _SURVIVAL,
        "Surv(dtime, death) ~ np.log1p(nodes) + age + C(size, Treatment('<=20')) + C(grade)"
        " + np.log1p(pgr) + np.log1p(er) + meno + hormon + chemo",
    ),
    "flchain": (
        "7,874 people aged 50 or more with a serum free light chain assay; days to death.",
        "Dispenzieri and others (2012)",
        _SURVIVAL,
        "Surv(futime, death) ~ age + sex + np.log(kappa) + np.log(`lambda`) + creatinine + mgus",
    ),
    "jasa": (
        "103 patients on the Stanford heart transplant waiting list; days from acceptance to "
        "death.",
        "Crowley and Hu (1977)",
        _SURVIVAL,
        "Surv(futime, fustat) ~ age + surgery",
    ),
    "kidtran": (
        "863 kidney transplant recipients; days to death. gender: 1 male, 2 female; race: 1 "
        "white, 2 black.",
        "Klein and Moeschberger (1997)",
        "the R package KMsurv (Klein, Moeschberger and Yan), GPL version 3 or later",
        "Surv(time, delta) ~ age + C(gender) + C(race)",
    ),
    "pbcseq": (
        "1,945 visits of 312 patients with primary biliary cirrhosis; days to the visit and to the "
        "end of follow-up. status: 0 censored, 1 transplant, 2 dead. A row is a visit, so use "
        "visits_to_intervals and LandmarkMRL; the formula counts from each, with groups='id'.",
        "Murtaugh and others (1994)",
        _SURVIVAL,
        "Surv(futime - day, status > 0) ~ np.log(bili) + albumin + age",
    ),
    "mgus2": (
        "1,384 patients with monoclonal gammopathy; months from diagnosis in the year dxyr to "
        "progression (ptime, pstat) and to death (futime, death). The two compete: see "
        "CompetingMRL.",
        "Kyle and others (2002)",
        _SURVIVAL,
        "Surv(futime, death) ~ age + sex + hgb + creat + mspike",
    ),
}
NAMES = tuple(_ABOUT)


def describe(name: str) -> dict[str, str]:
    """Say what a data set holds and where it comes from.

    Parameters
    ----------
    name : {"veteran", "rotterdam", "flchain", "jasa", "kidtran", "pbcseq", "mgus2"}
        The data set.

    Returns
    -------
    dict
        Its ``description``, ``source``, ``licence`` and a usual ``formula``.
    """
    about = _ABOUT[choice("name", name, NAMES)]
    return dict(zip(("description", "source", "licence", "formula"), about, strict=True))


def load(name: str) -> pd.DataFrame:
    """Load a public data set, offline.

    Parameters
    ----------
    name : {"veteran", "rotterdam", "flchain", "jasa", "kidtran", "pbcseq", "mgus2"}
        The data set.

    Returns
    -------
    DataFrame
        The columns have R's names, and ``attrs`` holds what `describe` gives.
    """
    about = describe(name)
    with (resources.files("mrlreg.datasets") / "data" / f"{name}.csv").open("rb") as file:
        data = pd.read_csv(file)
    data.attrs.update(about)
    return data

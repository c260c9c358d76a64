"""The public data sets."""

from __future__ import annotations

from importlib import resources

import pandas as pd

from .._input.options import choice

_SURVIVAL = "the R package survival (Therneau and others), LGPL version 2 or later"
_KMSURV = "the R package KMsurv (Klein, Moeschberger and Yan), GPL version 3 or later"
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
    "gbsg": (
        "686 women with node-positive breast cancer, of the German Breast Cancer Study Group; days "
        "from surgery to recurrence or death. size is in mm. It serves to validate a model of "
        "rotterdam.",
        "Royston and Altman (2013)",
        _SURVIVAL,
        "Surv(rfstime, status) ~ np.log1p(nodes) + size + C(grade) + np.log1p(pgr) + age + hormon",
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
        _KMSURV,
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
    "colon": (
        "929 patients in a randomised trial of chemotherapy after surgery for colon cancer; days "
        "to death (time, status) and to recurrence (rtime, recur). A row is a patient, where R has "
        "one for each etype. rx: observation, levamisole, or levamisole with fluorouracil; sex: 1 "
        "male; node4: over four positive lymph nodes; obstruct: the tumour blocked the colon; "
        "extent: local spread, from 1 to 4.",
        "Moertel and others (1990, 1995)",
        _SURVIVAL,
        "Surv(time, status) ~ rx + node4 + sex + age + obstruct + extent",
    ),
    "drug6mp": (
        "42 patients with acute leukaemia in remission, randomised in pairs to 6-mercaptopurine or "
        "a placebo; weeks to relapse. A row is a patient, where R has one for each pair. remstat: "
        "1 partial remission, 2 complete.",
        "Freireich and others (1963)",
        _KMSURV,
        "Surv(weeks, relapse) ~ arm",
    ),
    "genfan": (
        "70 fans of diesel engines; hours of service. status: 1 failed, 0 still running.",
        "Meeker and Escobar (1998)",
        _SURVIVAL,
        "Surv(hours, status) ~ 1",
    ),
}
# The control arm comes first, so that it is the base level.
_ARMS = {
    "colon": {"rx": pd.CategoricalDtype(["Obs", "Lev", "Lev+5FU"])},
    "drug6mp": {"arm": pd.CategoricalDtype(["placebo", "6-MP"])},
}
NAMES = tuple(_ABOUT)


def describe(name: str) -> dict[str, str]:
    """Say what a data set holds and where it comes from.

    Parameters
    ----------
    name : str
        The data set, as for `load`.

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
    name : str
        One of `NAMES`: "veteran", "rotterdam", "gbsg", "flchain", "jasa", "kidtran", "pbcseq",
        "mgus2", "colon", "drug6mp" or "genfan".

    Returns
    -------
    DataFrame
        The columns are those of R, unless the description says otherwise. ``attrs`` holds what
        `describe` gives.

    Examples
    --------
    >>> import mrlreg
    >>> colon = mrlreg.datasets.load("colon")
    >>> len(colon), colon.attrs["source"]
    (929, 'Moertel and others (1990, 1995)')
    """
    about = describe(name)
    with (resources.files("mrlreg.datasets") / "data" / f"{name}.csv").open("rb") as file:
        data = pd.read_csv(file, dtype=_ARMS.get(name))
    data.attrs.update(about)
    return data

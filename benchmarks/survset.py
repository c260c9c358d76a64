"""The public data sets of SurvSet that the benchmarks use, prepared in one way."""

import numpy as np
import pandas as pd

import mrlreg

# SurvSet's other sets are kept unseen, as an outside check of the defaults.
NAMES = (
    *("Aids2", "LeukSurv", "Melanoma", "UnempDur", "Z243", "actg", "burn", "colon", "cost"),
    *("dataDIVAT1", "diabetes", "e1684", "flchain", "grace", "mgus", "ova", "pbc", "phpl04K8a"),
    *("prostateSurvival", "retinopathy", "rott2", "smarto", "stagec", "veteran", "wpbc"),
)
MOST_ROWS, LEVEL_ROWS, LEVEL_SHARE = 6000, 10, 0.02


def load(name):
    """Return ``time``, ``event`` and numeric covariates."""
    from SurvSet.data import SurvLoader

    if name not in NAMES:
        raise ValueError(f"{name} is not one of the benchmark's sets.")
    raw = SurvLoader().load_dataset(name)["df"]
    raw = raw[raw["time"] > 0]
    raw = raw.sample(MOST_ROWS, random_state=0) if len(raw) > MOST_ROWS else raw
    numbers = raw.filter(regex="^num_").astype(float)
    columns = dict(numbers.fillna(numbers.median()))
    for factor, values in raw.filter(regex="^fac_").items():
        values = values.astype(object).where(values.notna(), "missing")
        counts = values.astype(str).value_counts().iloc[1:]
        for level in counts.index[counts >= max(LEVEL_ROWS, LEVEL_SHARE * len(raw))]:
            columns[f"{factor}_{level}"] = values.astype(str) == level
    data = pd.DataFrame({"time": raw["time"], "event": raw["event"]} | columns).astype(float)
    return independent(data.reset_index(drop=True))


def independent(data):
    """Drop each covariate that the earlier ones and a constant add up to."""
    kept = []
    for name in data.columns[2:]:
        centred = data[[*kept, name]] - data[[*kept, name]].mean()
        scaled = (centred / centred.std().replace(0, 1)).to_numpy()
        if np.linalg.matrix_rank(scaled, tol=1e-4) > len(kept):
            kept.append(name)
    return data[["time", "event", *kept]]


def model(data):
    """Return the index model of all a set's columns."""
    return mrlreg.MRLRegression(data["time"], data.iloc[:, 2:], data["event"], reference="auto")

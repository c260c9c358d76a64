"""Cross-validation on the shipped data sets, beside a Cox model."""

import warnings

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.utils import concordance_index

import mrlreg

from .._pages import table

FOLDS, REPEATS = 5, 5


def _cox_life(train, test, tau):
    curves = CoxPHFitter().fit(train, "time", "event").predict_survival_function(test)
    curves = curves[curves.index < tau]
    return np.diff([0, *curves.index, tau]) @ np.vstack([np.ones(len(test)), curves])


def _index_life(train, test, tau):
    result = mrlreg.MRLRegression(train["time"], train.iloc[:, 2:], train["event"]).fit(
        cov_type="none"
    )
    return result.predict(test, tau=tau)[0].to_numpy()


def _marginal_life(train, test, tau):
    return (
        mrlreg.MRLRegression(train["time"], None, train["event"])
        .fit()
        .predict(test, tau=tau)[0]
        .to_numpy()
    )


def _squared_error_weights(data, tau):
    """Inverse probabilities of seeing min(T, tau), from the Kaplan-Meier curve of censoring."""
    censoring = KaplanMeierFitter().fit(data["time"], 1 - data["event"])
    seen = (data["event"] == 1) | (data["time"] >= tau)
    return (
        seen.to_numpy()
        / censoring.predict((data["time"].clip(upper=tau) - 1e-6).clip(lower=0)).to_numpy()
    )


def cross_validation(plan):
    rows = []
    # A row of pbcseq is a visit, and the other two have next to nothing to predict from.
    left_out = "pbcseq", "drug6mp", "genfan"
    for name in (name for name in mrlreg.datasets.NAMES if name not in left_out):
        raw = mrlreg.datasets.load(name)
        model = mrlreg.MRLRegression.from_formula(raw.attrs["formula"], raw)
        data = pd.DataFrame({"time": model.endog, "event": model.status}).join(
            pd.DataFrame(model.exog).add_prefix("x")
        )
        tau = float(round(data["time"].quantile(0.8)))
        weights, life = _squared_error_weights(data, tau), np.minimum(data["time"], tau).to_numpy()
        scores, unanswered = {"mrlreg": [], "Cox": [], "no covariates": []}, 0
        for repeat in range(REPEATS):
            fold = np.random.default_rng([plan.seed, repeat]).permutation(len(data)) % FOLDS
            predicted = np.empty((3, len(data)))
            for k in range(FOLDS):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    for row, method in zip(
                        predicted, (_index_life, _cox_life, _marginal_life), strict=True
                    ):
                        row[fold == k] = method(data[fold != k], data[fold == k], tau)
            unanswered += np.isnan(predicted[0]).sum()
            for values, row in zip(
                scores.values(), np.where(np.isnan(predicted), predicted[2], predicted), strict=True
            ):
                folds = [
                    concordance_index(
                        data["time"][fold == k], row[fold == k], data["event"][fold == k]
                    )
                    for k in range(FOLDS)
                ]
                values.append(
                    (np.mean(folds), np.sqrt(np.average((row - life) ** 2, weights=weights)))
                )
        mean = {label: np.mean(values, axis=0) for label, values in scores.items()}
        rows.append(
            {"data": name, "n": len(data), "tau": f"{tau:.0f}"}
            | {f"C, {label}": f"{mean[label][0]:.3f}" for label in ("mrlreg", "Cox")}
            | {f"RMSE, {label}": f"{values[1]:.0f}" for label, values in mean.items()}
            | {"no answer": f"{unanswered / REPEATS:.1f}"}
        )
    return {"real": table(rows)}

"""Scores of predicted remaining life, with their intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from .._core.arrays import Array
from .._core.curves.concordance import concordance_with_influence
from .._core.curves.life_error import errors_with_influence
from .._core.risk_sets.sample import Sample
from .._tables.estimates import COLUMNS


def score_frame(sample: Sample, life: Array, time: float, tau: float, z: float) -> pd.DataFrame:
    """Score the predictions of those followed past ``time``; ``z`` is the critical value.

    Limits are for the logit of the concordance, and for the logarithms of the squared errors.
    """
    concordance, of_ranks = concordance_with_influence(sample, life)
    (error, plain), of_errors = errors_with_influence(sample, life, time, tau)
    with np.errstate(divide="ignore", invalid="ignore"):
        of_log, of_plain_log = (of_errors / [error, plain]).T
        terms = np.column_stack([of_ranks, of_log / 2, of_log - of_plain_log])
        spread = np.linalg.norm(sample.by_unit(terms), axis=0)
        rmse, left, sides = np.sqrt(error), error / plain, np.array([-z, z])
        on_logit = np.nan_to_num(spread[0] / (concordance * (1 - concordance)))
        rows = {
            "concordance": [
                concordance,
                spread[0],
                *special.expit(special.logit(concordance) + sides * on_logit),
            ],
            "rmse": [rmse, rmse * spread[1], *rmse * np.exp(sides * spread[1])],
            "explained": [1 - left, left * spread[2], *1 - left * np.exp(-sides * spread[2])],
        }
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS[:4])
    frame.attrs.update(time=time, tau=tau)
    return frame

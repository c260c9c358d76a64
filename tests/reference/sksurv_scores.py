"""Writes sksurv_scores.csv. With scikit-survival: python -m tests.reference.sksurv_scores"""

from pathlib import Path

import numpy as np
import pandas as pd

from ..core.test_scores import untied_case

if __name__ == "__main__":
    from sksurv import metrics
    from sksurv.util import Surv

    rows = []
    for case in ("plain", "skewed", "rare"):
        time, status, rate, tau = untied_case(case)
        outcome, risk = Surv.from_arrays(status == 1, time), -np.expm1(-rate * tau)
        scores = {
            "concordance": metrics.concordance_index_censored(status == 1, time, rate, 0)[0],
            "uno_concordance": metrics.concordance_index_ipcw(outcome, outcome, rate, tau, 0)[0],
            "auc": metrics.cumulative_dynamic_auc(outcome, outcome, rate, tau, 0)[1],
            "brier": metrics.brier_score(outcome, outcome, 1 - risk, tau)[1][0],
        }
        rows += [{"case": case, "score": name, "value": own} for name, own in scores.items()]
    pd.DataFrame(rows).to_csv(Path(__file__).with_suffix(".csv"), index=False, float_format="%.9f")

"""Draw the README's plot."""

import pandas as pd

import mrlreg

from ._pages import DOCS

if __name__ == "__main__":
    formula = "Surv(dtime, death) ~ nodes + age + C(grade) + np.log1p(pgr)"
    result = mrlreg.MRLRegression.from_formula(formula, mrlreg.datasets.load("rotterdam")).fit()
    patients = pd.DataFrame(
        {"nodes": [0, 3, 10], "age": 55, "grade": 3, "pgr": 40}, ["0 nodes", "3 nodes", "10 nodes"]
    )
    figure = mrlreg.plots.plot_mrl(result, patients, window=1825)
    figure.axes[0].set(
        xlabel="Days survived", ylabel="Expected days of life in the next five years"
    )
    figure.savefig(DOCS / "remaining-life.png", dpi=100)

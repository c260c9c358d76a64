"""``python -m mrlreg`` fits the Rotterdam breast cancer data, as a first look."""

import pandas as pd

from . import MRLRegression, datasets


def main() -> None:
    """Print a summary and a table of expected remaining life."""
    data = datasets.load("rotterdam")
    formula = "Surv(dtime, death) ~ nodes + age + C(grade) + np.log1p(pgr)"
    result = MRLRegression.from_formula(formula, data).fit()
    print(result.summary())
    patients = pd.DataFrame({"nodes": [0, 3, 10], "age": 55, "grade": 3, "pgr": 40})
    patients.index = pd.Index([f"{count} nodes" for count in patients["nodes"]])
    table = result.get_prediction(patients, times=[0, 730, 1825], window=1825).summary_frame()
    print(
        "\nExpected days of life in the next five years, with 95% intervals, at age 55, grade 3, "
        "pgr 40:"
    )
    print(table.round(dict.fromkeys(table.columns, 0) | {"tail_mass": 2}).to_string())


if __name__ == "__main__":
    main()

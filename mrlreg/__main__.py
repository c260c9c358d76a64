"""``python -m mrlreg`` fits the colon cancer trial, as a first look."""

import pandas as pd

from . import MRLRegression, __version__, datasets


def main() -> None:
    """Print a summary and a table of expected remaining life."""
    colon = datasets.load("colon")
    formula = "Surv(time, status) ~ rx + node4 + age"
    result = MRLRegression.from_formula(formula, colon, unit="days").fit()
    print(f"mrlreg {__version__}, on a trial of chemotherapy after surgery for colon cancer\n")
    print(result.summary(tau=1825))
    arms = ["Obs", "Lev+5FU"]
    patients = pd.DataFrame({"rx": arms, "node4": 1, "age": 60}, index=arms)
    table = result.get_prediction(patients, times=[0, 365, 1095], window=1825).summary_frame()
    print(
        "\nExpected days of life in the next five years, by the days survived, with 95% intervals,"
        "\nfor a patient who started at 60 with over four positive nodes:"
    )
    print(table.round(dict.fromkeys(table.columns, 0) | {"tail_mass": 2}).to_string())


if __name__ == "__main__":
    main()

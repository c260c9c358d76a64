"""The paper's three studies."""

import numpy as np

from mrlreg import simulation

from .._pages import table
from .plan import coefficient_cells, fieller_cell

STUDIES, RATES = (1, 2, 3), (0, 0.2, 0.4)
KERNEL = {"method": "kernel"}


def _efficiency(study, reference):
    return f"{(np.sqrt(study.summary()['mse']) / reference['bound_sd']).mean(skipna=False):.3f}"


def _overview(study, reference):
    cells = {"RMSE / bound": _efficiency(study, reference)}
    return cells | coefficient_cells(study) | fieller_cell(study)


def smooth_studies(plan):
    """Run the studies with one index. With two, the default is the kernel."""
    cases = [(number, rate, 500) for number in STUDIES[:2] for rate in RATES]
    rows = [
        {"study": number, "n": f"{n:,}", "censoring": f"{rate:.0%}"}
        | _overview(
            plan.run(number, n=n, censoring=rate), simulation.reference_figures(number, rate, n)
        )
        for number, rate, n in [*cases, (1, 0.2, 5000), (2, 0.2, 5000)]
    ]
    return {"smooth-studies": table(rows)}


def studies(plan):
    overview, detail, comparators = [], [], []
    for number in STUDIES:
        for rate in RATES:
            key, reference = (
                {"study": number, "censoring": f"{rate:.0%}"},
                simulation.reference_figures(number, rate),
            )
            study = plan.run(number, censoring=rate, fit_options=KERNEL)
            overview.append(key | _overview(study, reference))
            figures = (
                study.summary()
                .drop(columns="convergence")
                .rename(columns={"sd": "SD", "mse": "MSE", "mean_se": "mean SE"})
            )
            figures = figures.assign(
                **{
                    "bound": reference["bound_sd"],
                    "paper's SD": reference["paper_sd_semiparametric"],
                }
            )
            detail += [
                key | {"coefficient": name} | row.map("{:.3f}".format).to_dict()
                for name, row in figures.iterrows()
            ]
            for estimator in simulation.ESTIMATORS if number < 3 else ():
                if estimator != "semiparametric":
                    study = plan.run(
                        number,
                        censoring=rate,
                        estimator=estimator,
                        fit_options={"cov_type": "none"},
                    )
                errors = (study.estimates - study.truth).abs()
                comparators.append(
                    key
                    | {
                        "estimator": estimator,
                        "converged": f"{study.convergence:.3f}",
                        "mean abs. bias": f"{study.summary()['bias'].abs().mean():.3f}",
                        "mean SD": f"{study.summary()['sd'].mean():.3f}",
                        "paper's mean SD": f"{reference[f'paper_sd_{estimator}'].mean():.3f}",
                        "median abs. error": f"{errors.median().mean():.3f}",
                    }
                )
    return {
        "studies": table(overview),
        "coefficients": table(detail),
        "comparators": table(comparators),
    }


def large_samples(plan):
    rows = []
    for number in STUDIES:
        study = plan.run(number, 200 if number == 3 else 1000, n=5000, fit_options=KERNEL)
        efficiency = _efficiency(study, simulation.reference_figures(number, n=5000))
        rows.append({"study": number, "RMSE / bound": efficiency} | coefficient_cells(study))
    return {"large": table(rows)}

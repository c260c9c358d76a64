"""The size and the power of the tests."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from mrlreg import InputError, MRLRegression, MRLWarning, simulation
from mrlreg._models.base import dataset_of
from mrlreg.simulation._runner import is_bad_luck

from .. import survset
from .._pages import table
from .cox import cox_z

METHODS = ("smooth", "kernel")


def _with_noise(data):
    """Add covariates that have no effect, drawn from the sample's own seed."""
    rng = np.random.default_rng(data["x1"].to_numpy().view(np.uint64)[:2])
    return data.assign(
        noise=rng.standard_normal(len(data)), site=rng.choice(list("abcd"), len(data))
    )


def _term_pvalue(formula, term, options, data):
    fit = MRLRegression.from_formula(formula, _with_noise(data), **options).fit(progress=False)
    return fit.test_terms()["pvalue"][term]


def _no_effect_pvalue(formula, data):
    return MRLRegression.from_formula(formula, _with_noise(data)).fit()._fitted["no_effect_pvalue"]


def _dependence_pvalue(design, data):
    return (
        simulation.fit_sample(design, data, cov_type="none")
        .test_dependence("noise", _with_noise(data))["pvalue"]
        .item()
    )


def test_sizes(plan):
    design = simulation.get_design
    cases = [
        ("x6", "study1", partial(_term_pvalue, design(1).formula, "x6", {})),
        (
            "x6 as the reference",
            "study1",
            partial(_term_pvalue, design(1).formula, "x6", {"reference": "x6"}),
        ),
        (
            "x5 as the reference",
            "cox",
            partial(_term_pvalue, design("cox").formula, "x5", {"reference": "x5"}),
        ),
        (
            "x5, which drives censoring",
            "dependent_censoring",
            partial(_term_pvalue, design("cox").formula, "x5", {}),
        ),
        ("x5", "crossing", partial(_term_pvalue, design("cox").formula, "x5", {})),
        ("x5", "u_shaped", partial(_term_pvalue, design("cox").formula, "x5", {})),
        ("the only term", "cox", partial(_term_pvalue, "Surv(time, event) ~ x5", "x5", {})),
        (
            "a factor with four levels",
            "cox",
            partial(_term_pvalue, design("cox").formula + " + site", "site", {}),
        ),
        (
            "an added covariate, d = 2",
            "study3",
            partial(_term_pvalue, design(3).formula + " + noise", "noise", {"n_indices": 2}),
        ),
        (
            "an added covariate, d = p = 2",
            "cox",
            partial(_term_pvalue, "Surv(time, event) ~ x1 + noise", "noise", {"n_indices": 2}),
        ),
        (
            "no effect at all, in the summary",
            "cox",
            partial(_no_effect_pvalue, "Surv(time, event) ~ x5 + noise + site"),
        ),
        ("`test_dependence`", "cox", partial(_dependence_pvalue, design("cox"))),
    ]
    rows = [
        {
            "true null hypothesis": label,
            "design": f"`{name}`",
            "rejected at 5%": f"{np.mean(~(plan.replicate(task, name, 500) >= 0.05)):.3f}",
        }
        for label, name, task in cases
    ]
    return {"tests": table(rows)}


def _power(formula, term, data):
    model = MRLRegression.from_formula(formula, data)
    own = (model.fit(method).test_terms()["pvalue"][term] < 0.05 for method in METHODS)
    cox = cox_z(dataset_of(model).sample)[model.exog_names.index(term)]
    return [*own, abs(cox) > 1.96]


def test_power(plan):
    rows = []
    for name in ("cox", "loglogistic", "crossing", "u_shaped"):
        design = simulation.get_design(name)
        for label, formula in (("among six", design.formula), ("alone", "Surv(time, event) ~ x2")):
            shares = plan.replicate(partial(_power, formula, "x2"), design, 300, n=150).mean(axis=0)
            cells = dict(zip((*METHODS, "Cox"), map("{:.3f}".format, shares), strict=True))
            rows.append({"design": f"`{name}`", "x2": label} | cells)
    return {"power": table(rows)}


TRIAL = simulation.Design(
    "trial",
    "two equal arms with a hazard ratio of 2",
    [1],
    cumhaz=lambda t, v: t * 2 ** v[:, 0],
    inverse_cumhaz=lambda e, v: e / 2 ** v[:, 0],
    covariates=lambda rng, n, p: np.arange(n)[:, None] % 2 * 1.0,
)


def _cox_pvalue(design, data):
    try:
        # The test is of Cox's fit, so the index need not converge.
        fit = simulation.fit_sample(design, data, cov_type="none", maxiter=0)
        return fit.test_proportional_hazards()["pvalue"]
    except InputError as error:
        if not is_bad_luck(error):
            raise
        # A refused sample counts as a rejection.
        return np.nan


def _rejected(plan, design, replicates, n=500):
    return np.mean(~(plan.replicate(partial(_cox_pvalue, design), design, replicates, n=n) >= 0.05))


def proportional_hazards(plan):
    designs = simulation.DESIGNS
    cox, weighted = designs["cox"], designs["weighted"]
    nulls = [
        ("`cox`", cox, 500),
        ("`cox`, n = 100", cox, 100),
        ("a trial of 40, with only its arm", TRIAL, 40),
        ("with skewed covariates", replace(cox, covariates=designs["skewed"].covariates), 500),
        ("with rounded times", replace(cox, visits=designs["rounded"].visits), 500),
        ("with delayed entry", replace(cox, entry_times=designs["delayed_entry"].entry_times), 500),
        ("with clusters", replace(cox, cluster_size=4), 500),
        ("with weights", replace(cox, inclusion=weighted.inclusion, censoring=0.4), 500),
    ]
    cases = [(label, "yes", _rejected(plan, design, 1000, n)) for label, design, n in nulls]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MRLWarning)
        sets = map(survset.load, survset.NAMES)
        sizes = [
            _rejected(plan, simulation.design_like(survset.model(x)), 60, len(x)) for x in sets
        ]
    worst = f"{survset.NAMES[np.argmax(sizes)]}, at {max(sizes):.2f}"
    cases.append((f"the 25 sets' covariates; the highest is {worst}", "yes", np.mean(sizes)))
    for name in ("study1", "loglogistic", "crossing", "u_shaped"):
        cases.append((f"`{name}`", "no", _rejected(plan, designs[name], 200)))
    rows = [
        {"design": label, "Cox's model holds": holds, "rejected at 5%": f"{share:.3f}"}
        for label, holds, share in cases
    ]
    return {"proportional": table(rows)}

"""Remake the tables of docs/validation."""

from .._pages import parser_for, run_sections
from . import (
    benefit,
    causes,
    corrections,
    curves,
    designs,
    dimension,
    effects,
    findings,
    grouped_intervals,
    hypotheses,
    intervals,
    landmarks,
    pooled,
    prediction,
    rare_levels,
    real_covariates,
    real_data,
    reference,
    reports,
    restricted,
    strata,
    studies,
    summaries,
    tails,
)
from .plan import Plan

SECTIONS = {
    "findings": findings.real_findings,
    "colon": findings.colon_trial,
    "smooth": studies.smooth_studies,
    "studies": studies.studies,
    "reference": reference.reference_coverage,
    "large": studies.large_samples,
    "designs": designs.further_designs,
    "prediction": prediction.real_predictions,
    "errors": curves.curve_errors,
    "real-errors": curves.real_curve_errors,
    "curves": curves.curve_coverage,
    "regularized": curves.regularized_coverage,
    "corrections": corrections.corrections,
    "covariates": real_covariates.real_covariates,
    "folds": real_covariates.training_folds,
    "rare": rare_levels.rare_levels,
    "classical": designs.classical_models,
    "covariances": intervals.covariances,
    "intervals": intervals.other_intervals,
    "pooled": pooled.pooled_and_pairwise,
    "strata": strata.strata_coverage,
    "landmarks": landmarks.landmark_coverage,
    "pbcseq": landmarks.landmark_prediction,
    "grouped": grouped_intervals.grouped_intervals,
    "dimension": dimension.dimension,
    "enough": dimension.real_covariates,
    "tests": hypotheses.test_sizes,
    "power": hypotheses.test_power,
    "proportional": hypotheses.proportional_hazards,
    "restricted": restricted.restricted_coverage,
    "effects": effects.effect_coverage,
    "arms": reports.arms,
    "summaries": summaries.summaries,
    "summary-designs": summaries.summary_designs,
    "groups": reports.groups,
    "scores": reports.scores,
    "pooled-reports": pooled.pooled_reports,
    "causes": causes.coverage,
    "cause-effects": causes.effects,
    "real-causes": causes.real_data,
    "tails": tails.coverage,
    "backtests": tails.backtests,
    "benefit": benefit.benefit,
    "real": real_data.cross_validation,
}

if __name__ == "__main__":
    parser = parser_for(__doc__, SECTIONS)
    parser.add_argument("--seed", type=int, default=Plan.seed, help="tune on another seed")
    parser.add_argument("--share", type=float, default=1, help="share of the replicates to run")
    arguments = parser.parse_args()
    arguments.print |= arguments.share != 1 or arguments.seed != Plan.seed
    run_sections("validation/*.md", SECTIONS, arguments, Plan(arguments.seed, arguments.share))

"""Plots with matplotlib. Each takes ``ax`` and returns the figure.

Curves and contours are left blank where fewer than about five similar subjects are at risk.
"""

from ._benefit import plot_benefit, plot_benefit_by_index, plot_benefit_contour
from ._causes import plot_incidence, plot_time_lost
from ._checks import plot_coefficients, plot_vic
from ._effects import plot_average_effect, plot_effects
from ._history import plot_history
from ._life import plot_contour, plot_index_contour, plot_mrl, plot_mrl_by_index
from ._nomogram import plot_nomogram
from ._studies import plot_study_curves, plot_study_surface
from ._survival import plot_survival
from ._terms import plot_terms
from ._validation import plot_calibration, plot_decision_curve

__all__ = [
    "plot_average_effect",
    "plot_benefit",
    "plot_benefit_by_index",
    "plot_benefit_contour",
    "plot_calibration",
    "plot_coefficients",
    "plot_contour",
    "plot_decision_curve",
    "plot_effects",
    "plot_history",
    "plot_incidence",
    "plot_index_contour",
    "plot_mrl",
    "plot_mrl_by_index",
    "plot_nomogram",
    "plot_study_curves",
    "plot_study_surface",
    "plot_survival",
    "plot_terms",
    "plot_time_lost",
    "plot_vic",
]

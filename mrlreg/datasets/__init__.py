"""Five public data sets that ship with the package, and a synthetic registry."""

from ._public import NAMES, describe, load
from ._registry import make_transplant_registry, true_transplant_benefit

__all__ = ["NAMES", "describe", "load", "make_transplant_registry", "true_transplant_benefit"]

"""Nine public data sets that ship with the package, and a synthetic registry and fleet."""

from ._fleet import make_fleet, true_fleet_life
from ._public import NAMES, describe, load
from ._registry import make_transplant_registry, true_transplant_benefit

__all__ = [
    "NAMES",
    "describe",
    "load",
    "make_fleet",
    "make_transplant_registry",
    "true_fleet_life",
    "true_transplant_benefit",
]

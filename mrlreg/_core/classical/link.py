"""How a classical model combines its baseline with the linear predictor."""

from __future__ import annotations

from enum import Enum

import numpy as np

from ..arrays import Array

# Keeps exp(eta) and its square finite.
_MAX_LOG_SCALE = 200


class Link(Enum):
    """m = m0(t) exp(eta), or m = m0(t) + eta."""

    PROPORTIONAL = "proportional"
    ADDITIVE = "additive"

    def scale_and_offset(self, eta: Array) -> tuple[Array, Array]:
        """Return a and c such that m = a m0 + c."""
        if self is Link.PROPORTIONAL:
            return np.exp(np.clip(eta, -_MAX_LOG_SCALE, _MAX_LOG_SCALE)), np.zeros_like(eta)
        return np.ones_like(eta), eta

    def slope(self, life: Array) -> Array:
        """Return dm / d eta where remaining life is ``life``."""
        return life if self is Link.PROPORTIONAL else np.ones_like(life)

"""Arrays as text for a page's script."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np

# Arrays whose differences matter keep all their digits, up to this many entries.
_MOST_EXACT = 2000


class Arrays:
    """Stores each distinct array once, since strata and causes have many in common."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[int, tuple[int, ...], bytes], int] = {}

    def __call__(self, values: Any, exact: bool = False) -> int:
        """Store an array, and return the number that the script finds it by."""
        size = 8 if exact and np.size(values) <= _MOST_EXACT else 4
        array = np.ascontiguousarray(values, dtype=f"<f{size}")
        return self._numbers.setdefault((size, array.shape, array.tobytes()), len(self._numbers))

    def packed(self) -> list[dict[str, Any]]:
        """Return the bytes of an entry, the shape and the content of each."""
        return [
            {"bytes": size, "shape": shape, "content": base64.b64encode(content).decode()}
            for size, shape, content in self._numbers
        ]

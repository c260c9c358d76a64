"""Time zones in saved files."""

from __future__ import annotations

import pickle
import re
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any

import cloudpickle
import pandas as pd

from .._core.arrays import Array


def zone_state(zone: tzinfo) -> tuple[str, bytes | None]:
    """Return a zone as text, and as a pickle too if the text does not give it back."""
    with suppress(Exception):
        exact = pd.DatetimeTZDtype(tz=read_zone(str(zone))) == pd.DatetimeTZDtype(tz=zone)
        return str(zone), None if exact else cloudpickle.dumps(zone, protocol=4)
    return str(zone), None


def in_zone(instants: Array, text: str, pickled: bytes | None = None) -> Any:
    """Return UTC instants as a pandas array in the zone of a `zone_state`."""
    utc = pd.DatetimeIndex(instants, tz="UTC").array
    if pickled is not None:
        # The zone's library may be missing here, or of a version that pandas cannot use.
        with suppress(Exception):
            local = utc.tz_convert(pickle.loads(pickled))
            local.tz_localize(None)
            return local
    return utc.tz_convert(read_zone(text))


def read_zone(text: str) -> Any:
    """Read ``str(zone)``, which for many zones is no name. Failing that, the instants are UTC."""
    if offset := re.fullmatch(r"(pytz\.FixedOffset|tzoffset)\((?:.*, )?(-?[\d.]+)\)", text):
        seconds = float(offset[2]) * (1 if offset[1] == "tzoffset" else 60)
        return timezone(timedelta(seconds=seconds))
    if file := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", text):
        text = file[1]
    try:
        return pd.DatetimeTZDtype(tz=text).tz
    except (KeyError, ValueError, OSError):
        return UTC

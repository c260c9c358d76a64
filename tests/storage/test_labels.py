"""Whatever saves also loads, pickles and copies, with any index or time zone."""

import copy
import datetime
import decimal
import pickle
import uuid
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import mrlreg

from ..helpers import FORMULA, clinic, round_trip

N = 120
ROWS = range(N)
DAYS = pd.date_range("2020-03-01", periods=N)
ZONES = {
    "name": "Europe/Paris",
    "zoneinfo": ZoneInfo("America/New_York"),
    "offset": datetime.timezone(datetime.timedelta(hours=5, minutes=30)),
    "named offset": datetime.timezone(datetime.timedelta(hours=-3), "BRT"),
    "dateutil utc": tz.tzutc(),
    "dateutil file": tz.gettz("Europe/Paris"),
    "dateutil offset": tz.tzoffset("X", 3600),
    "dateutil local": tz.tzlocal(),
}
try:
    DAYS.tz_localize(ZONES["dateutil file"])
except AttributeError:
    # pandas 2 cannot use the zone files of dateutil 4.
    del ZONES["dateutil file"]
INDEXES = {f"zone, {name}": DAYS.tz_localize(zone) for name, zone in ZONES.items()} | {
    "text": pd.Index([f"p{k}" for k in ROWS], name="id"),
    "text with a gap": pd.Index([None, *map(str, ROWS[1:])]),
    "seconds": DAYS.as_unit("s"),
    "business days": pd.bdate_range("2020", periods=N),
    "periods": pd.period_range("2020-01", periods=N, freq="M"),
    "fiscal quarters": pd.period_range("2020-01", periods=N, freq="Q-MAR"),
    "durations": pd.to_timedelta(ROWS, "h"),
    "intervals": pd.interval_range(0, N, closed="left"),
    "bins": pd.CategoricalIndex(pd.cut(ROWS, 3)),
    "dates as levels": pd.CategoricalIndex(DAYS.tz_localize(tz.tzutc())),
    "nullable": pd.Index([pd.NA, *ROWS[1:]], dtype="Int64"),
    "arrow": pd.Index(ROWS, dtype="int32[pyarrow]"),
    "arrow dates": pd.Index(DAYS.tz_localize("UTC"), dtype="timestamp[us, tz=UTC][pyarrow]"),
    "tuples": pd.Index([("npy", b"x"), *zip(ROWS, DAYS[1:], strict=False)], tupleize_cols=False),
    "plain dates": pd.Index(DAYS.date),
    "mixed": pd.Index(
        [DAYS[0].tz_localize(tz.tzutc()), pd.Period("2020"), np.float32(2), "a", *ROWS[4:]]
    ),
    "timestamps as objects": pd.Index(DAYS, dtype=object),
    "identifiers": pd.Index([uuid.UUID(int=k) for k in ROWS], name=("patient", 1)),
    "decimals": pd.Index([decimal.Decimal(k) / 10 for k in ROWS], name=DAYS[0]),
    "two levels": pd.MultiIndex.from_product([range(N // 2), ["L", "R"]], names=["id", "eye"]),
    "one level": pd.MultiIndex.from_arrays([ROWS]),
    "zoned level": pd.MultiIndex.from_arrays([ROWS, DAYS.tz_localize(tz.tzoffset(None, -7200))]),
}


def frequency(result):
    return round_trip(result), pickle.loads(pickle.dumps(result)), copy.deepcopy(result)


@pytest.mark.parametrize("name", INDEXES)
def test_row_labels_survive(name):
    result = mrlreg.AdditiveMRL.from_formula(FORMULA, clinic(N).set_axis(INDEXES[name])).fit()
    for twin in frequency(result):
        pd.testing.assert_frame_equal(twin.transform(), result.transform())


def test_labels_of_a_local_class_survive():
    @dataclass(frozen=True)
    class Patient:
        number: int

    data = clinic(N).set_axis([Patient(k) for k in ROWS])
    for twin in frequency(mrlreg.AdditiveMRL.from_formula(FORMULA, data).fit()):
        assert [label.number for label in twin.transform().index] == list(ROWS)


@pytest.mark.parametrize("name", ZONES)
def test_a_covariate_keeps_its_time_zone(name):
    seen = pd.date_range("2020-03-01", periods=N, freq="17h", tz="UTC").tz_convert(ZONES[name])
    data = clinic(N).assign(seen=seen)
    result = mrlreg.AdditiveMRL.from_formula(
        "Surv(time, event) ~ age + I(seen.dt.hour)", data
    ).fit()
    for twin in frequency(result):
        pd.testing.assert_frame_equal(twin.transform(data), result.transform(data))

"""One row a visit, turned into start-stop rows."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from mrlreg import DataWarning, InputError, visits_to_intervals

VISITS = pd.DataFrame(
    {
        "id": ["b", "a", "a", "a", "b"],
        "day": [7, 20, 0, 10, 0],
        "marker": [5.0, 3, np.nan, 2, 4],
        "stage": ["", "late", "early", None, "early"],
        "end": [9, 30, 30, 30, 9],
        "dead": [0, 1, 1, 1, 0],
    }
)
EXPECTED = [
    ["b", 0, 7, 0, 4, "early"],
    ["b", 7, 9, 0, 5, "early"],
    ["a", 0, 10, 0, -1, "early"],
    ["a", 10, 20, 0, 2, "early"],
    ["a", 20, 30, 1, 3, "late"],
]


def intervals(visits):
    rows = visits_to_intervals(visits, "id", "day", "end", "dead").fillna({"marker": -1})
    return rows[["id", "start", "stop", "event", "marker", "stage"]].to_numpy().tolist()


@pytest.mark.parametrize(
    "visits",
    [
        VISITS,
        VISITS.set_axis([0] * 5),
        pl.from_pandas(VISITS),
        VISITS.astype({"stage": "category", "id": "category"}),
        VISITS.assign(end=[9, None, 30, None, None], dead=["no", "yes", None, None, None]),
        VISITS.assign(day=[7, 20, -3, 10, 0]),
        pd.concat([VISITS, VISITS[:2].assign(marker=np.nan)]),
    ],
)
def test_values_go_forward_and_never_back(visits):
    before = visits.clone() if isinstance(visits, pl.DataFrame) else visits.copy()
    assert intervals(visits) == EXPECTED
    assert visits.equals(before)


def test_durations_stay_durations():
    visits = VISITS.assign(**{x: pd.to_timedelta(VISITS[x], unit="D") for x in ("day", "end")})
    assert intervals(visits)[-1][1:3] == [pd.Timedelta(days=20), pd.Timedelta(days=30)]


@pytest.mark.parametrize("day", [30, 35])
def test_a_visit_at_or_after_the_end_is_left_out_and_the_event_kept(day):
    with pytest.warns(DataWarning, match="left out: 1 row"):
        assert intervals(VISITS.replace({"day": {20: day}}))[-1] == ["a", 10, 30, 1, 2, "early"]


@pytest.mark.parametrize(
    ("visits", "message"),
    [
        (VISITS.assign(end=[9, 30, 31, 30, 9]), "'end' has more than one value for 'id' 'a'"),
        (VISITS.assign(dead=[0, 0, 0, 1, 0]), "'dead' has more than one value"),
        (VISITS.assign(end=[None, 30, 30, 30, None]), "'end' is missing for 'id' 'b'"),
        (VISITS.assign(id=["b", "a", None, "a", "b"]), "'id' is missing in 1 row"),
        (VISITS.assign(day=[7, 20, None, 10, 0]), "'day' is missing in 1 row"),
        (VISITS.assign(day=[0, 20, 0, 10, 0]), "'b' has more than one value of 'marker'"),
        (VISITS[:0], "no rows"),
        (VISITS.assign(start=1), "column 'start'"),
        (VISITS.assign(day=pd.Timestamp("2020")), "holds dates"),
    ],
)
def test_refusals(visits, message):
    with pytest.raises(InputError, match=message):
        intervals(visits)

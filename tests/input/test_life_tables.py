"""`LifeTable`: its values, and the forms that it reads. The small tables are synthetic."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrlreg import DataWarning, ExtrapolationWarning, InputError, LifeTable

AGES = np.arange(101)
RATES = (5e-5 * np.exp(0.09 * AGES)).round(6)
PLAIN = pd.DataFrame({"age": AGES, "rate": RATES})
BY_SEX = pd.concat([PLAIN.assign(sex="F"), PLAIN.assign(sex="M", rate=1.5 * RATES)])
STARTS = np.array([0, 1, *range(5, 90, 5)])
WIDTHS = np.diff(STARTS, append=90)


def rates(table, **where):
    frame = table.to_frame()
    for name, value in where.items():
        frame = frame[frame[name] == value]
    return frame["rate"].to_numpy()[:101]


def test_the_us_table_gives_the_values_of_r():
    table = LifeTable.us()
    from_r = [[74.12532, 16.09589, 7.42661], [79.46399, 19.11048, 9.03421]]
    assert_allclose(table.expectancy([0, 65, 80], [["male"], ["F"]], 2000), from_r, rtol=1e-6)
    expected = table.survival([10, 20, 30], 60, "female", pd.Timestamp("1980-01-01"))
    assert_allclose(expected, [0.871391, 0.631503, 0.267476], rtol=1e-4)
    assert_allclose(LifeTable(table.to_frame()).to_frame()["rate"], table.to_frame()["rate"])
    with pytest.warns(ExtrapolationWarning, match="nearest"):
        assert table.expectancy(65, "m", 2030) == table.expectancy(65, "m", 2014)


def test_a_constant_rate_has_its_inverse_as_expectancy():
    assert_allclose(LifeTable(PLAIN.assign(rate=0.05)).expectancy([0, 70.5, 120]), 20)


@pytest.mark.parametrize(
    "labels",
    [
        STARTS,
        [
            "<1",
            *(f"{a}-{a + w - 1}" for a, w in zip(STARTS[1:-1], WIDTHS[1:-1], strict=True)),
            "85+",
        ],
        [*(f"{a}–{a + w}" for a, w in zip(STARTS[:-1], WIDTHS[:-1], strict=True)), "85 and over"],
    ],
)
def test_groups_spread_their_rate_or_their_probability(labels):
    rate, expected = RATES[STARTS], np.repeat(RATES[STARTS], np.diff(STARTS, append=101))
    assert_allclose(rates(LifeTable(pd.DataFrame({"Age": labels, "mx": rate})[::-1])), expected)
    qx = np.append(-np.expm1(-rate * WIDTHS)[:-1], 1)
    table = LifeTable({"age": labels, "qx": qx})
    assert_allclose(rates(table)[:85], expected[:85])
    assert rates(table)[100] == pytest.approx(rate[-1], rel=1e-3) and "oldest" in table.notes[0]
    assert_allclose(rates(LifeTable({"age": labels, "qx": -np.expm1(-rate * WIDTHS)})), expected)


def test_years_between_tables_take_the_nearest():
    table = LifeTable(pd.concat([PLAIN.assign(year=1990), PLAIN.assign(year=2000, rate=RATES / 2)]))
    assert_allclose(
        table.expectancy(50, year=[1994, 1996]), table.expectancy(50, year=[1990, 2000])
    )


def database_file(title, header, cells):
    """Return text in the layout of the Human Mortality Database."""
    rows = [
        f"  {year}   {f'{age}+' if age == 110 else age:>6}   {cells(year, age)}"
        for year in (1999, 2000, 2001)
        for age in range(111)
    ]
    top = f"Nowhere, {title}\tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)"
    return io.StringIO("\n".join([top, "", f"  Year  Age  {header}", *rows]) + "\n")


def test_the_databases_files_are_read_as_they_come():
    def three(year, age):
        if year == 1999 or age > 106:
            return ".  .  ." if age != 108 or year == 1999 else "0.000000  6.000000  3.000000"
        return "  ".join(f"{k * RATES[min(age, 100)]:.6f}" for k in (1, 2, 1))

    table = LifeTable.read(database_file("Death rates (period 1x1), ", "Female Male Total", three))
    assert (table.sexes, table.years, table.end) == (["female", "male", "total"], [2000, 2001], 111)
    assert_allclose(rates(table, sex="male", year=2001), 2 * RATES)
    assert table.expectancy(108, "female") == pytest.approx(1 / RATES[-1]) and len(table.notes) == 2

    def of_sex(name, k):
        def row(year, age):
            return f"{k * RATES[min(age, 100)]:.6f}  {0.01 + 0.99 * (age == 110)}  0.50  1 2 3 4 5"

        return database_file(f"Life tables (period 1x1), {name}", "mx qx ax lx dx Lx Tx ex", row)

    both = LifeTable.read([of_sex("Females", 1), of_sex("Males", 2)])
    assert_allclose(rates(both, sex="male", year=2000), 2 * RATES)
    with pytest.raises(InputError, match="says 'Deaths'"):
        LifeTable.read(database_file("Deaths (period 1x1), ", "Female Male Total", three))


@pytest.mark.parametrize(
    ("options", "before", "after", "encoding"),
    [
        ({}, "", "", "utf-8-sig"),
        ({"sep": ";", "decimal": ","}, "Décès;;\n\n", "Source: made up;;\n", "cp1252"),
        ({"sep": "\t", "lineterminator": "\r\n"}, "Rate by age\n", "\n\n", "utf-16"),
        ({"index": True}, "", "", "utf-8"),
    ],
)
def test_files_from_spreadsheets(tmp_path, options, before, after, encoding):
    text = before + BY_SEX.to_csv(**{"index": False} | options) + after
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    assert_allclose(rates(LifeTable.read(tmp_path / "table.csv"), sex="male"), 1.5 * RATES)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (PLAIN.drop(47), "gap: there is no row for age 47"),
        (PLAIN.drop([1, 2]), "gap.*ages 1 to 2"),
        (PLAIN.drop(99), "gap.*age 99"),
        (PLAIN.iloc[STARTS].drop(50), "gap.*ages 50 to 54"),
        (PLAIN.assign(rate=np.where(AGES == 30, np.nan, RATES)), "gap.*age 30"),
        (BY_SEX[:-40], "gap for male"),
        ({"age": ["0-49", "60-84", "85+"], "rate": [0.001, 0.03, 0.2]}, "gap.*ages 50 to 59"),
        ({"age": ["0-54", "50-84", "85+"], "rate": [0.001, 0.03, 0.2]}, "overlapping.*'0-54'"),
        (BY_SEX.drop(columns="sex"), "overlapping"),
        (pd.concat([PLAIN.assign(year=y) for y in ("1990-1999", "1995")]), "overlapping periods"),
        (PLAIN.assign(rate=-RATES), "impossible rate"),
        (PLAIN.assign(rate=1e5 * RATES), "100,000"),
        (PLAIN.assign(rate=1e2 * RATES), "per 100"),
        (PLAIN.assign(rate=RATES / 365), "per day"),
        ({"age": AGES, "qx": np.where(AGES == 70, 1.2, RATES)}, "impossible qx"),
        ({"age": AGES, "qx": np.where(AGES == 70, 1, RATES)}, "impossible value.*age 70"),
        (PLAIN.assign(age=365 * AGES), "in years"),
        (PLAIN.assign(rate=[f"{x:%}" for x in RATES]), "plain numbers"),
        (PLAIN.assign(year=99), "four digits"),
        ({"age": ["0", "01-Apr"], "rate": [0.01, 0.1]}, "into a date"),
        (PLAIN.rename(columns={"rate": "deaths"}), "rate or qx"),
    ],
)
def test_faults_are_named(frame, message):
    with pytest.raises(InputError, match=message):
        LifeTable(frame)


def test_people_who_do_not_match_are_named():
    with pytest.raises(InputError, match=r"has the sex 1, and the life table has 'female', 'male'"):
        LifeTable(BY_SEX).expectancy(50, 1)
    with pytest.raises(InputError, match="starts at age 20"):
        LifeTable(PLAIN[20:]).expectancy(10)
    with pytest.warns(DataWarning, match="stops at age 59"):
        LifeTable(PLAIN[:60])
    coded = LifeTable(BY_SEX.assign(sex=BY_SEX["sex"].map({"F": 2, "M": 1})))
    assert coded.expectancy(50, 1.0) == LifeTable(BY_SEX).expectancy(50, " Men")

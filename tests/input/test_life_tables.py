"""`LifeTable`: its values, and the forms that it reads. The small tables are synthetic."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from mrlreg import DataWarning, ExtrapolationWarning, InputError, LifeTable, UnusedArgumentWarning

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
    table = LifeTable(pd.DataFrame({"Age": labels, "mx": rate})[::-1])
    assert_allclose(rates(table)[:85], expected[:85])
    assert table.expectancy(85) == pytest.approx(1 / rate[-1])
    for last in 1, -np.expm1(-5 * rate[-1]):
        table = LifeTable({"age": labels, "qx": np.append(-np.expm1(-rate * WIDTHS)[:-1], last)})
        assert_allclose(rates(table)[:85], expected[:85])
        assert np.diff(rates(table)[90:]).min() > 0 and "Kannisto" in table.notes[0]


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
    assert 1 < table.expectancy(108, "female") < 1 / RATES[-1] and len(table.notes) == 2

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


def kannisto(ages):
    return special.expit(np.log(2e-5) + 0.105 * (ages + 0.5))


WHOLE = LifeTable({"age": range(110), "rate": kannisto(np.arange(110))})


@pytest.mark.parametrize(
    "oldest", [[], [0, 0.9], [np.nan] * 20, [0.05, 0.2, 0.01], [1.9, 0.2], [0.11, 0.1, 0.07, 0]]
)
def test_kannistos_law_replaces_what_is_missing_or_noise(oldest):
    given = np.append(kannisto(np.arange(90)), oldest)
    table = LifeTable({"age": range(len(given)), "rate": given})
    assert_allclose(table.to_frame()["rate"][:110], WHOLE.to_frame()["rate"], rtol=1e-9)
    assert "from 90" in table.notes[0] and not WHOLE.notes


def test_an_open_group_keeps_its_life_expectancy_and_gets_a_slope():
    alive = WHOLE.survival(STARTS, 0)
    frame = pd.DataFrame({"age": STARTS, "qx": 1 - np.append(alive[1:], 0) / alive})
    for table in LifeTable(frame), LifeTable(frame.assign(ex=WHOLE.expectancy(STARTS))):
        assert_allclose(table.expectancy([85, 95]), WHOLE.expectancy([85, 95]), rtol=0.03)
    assert table.expectancy(85) == pytest.approx(WHOLE.expectancy(85))


WOMEN, MEN = (k * kannisto(AGES) for k in (0.7, 1))


def cells(*columns, labels=AGES, lead=""):
    return "".join(
        f"{lead}{','.join(map(str, row))}\n" for row in zip(labels, *columns, strict=True)
    )


def qx(rate):
    return -np.expm1(-rate)


GAP = [""] * len(AGES)
LAYOUTS = {
    "sexes above": "Title\n\nAge,Males,,,Females,\nx,mx,qx,,mx,qx\n"
    + cells(MEN, qx(MEN), GAP, WOMEN, qx(WOMEN)),
    "an age for each": "Males,,,Females,\nage,qx,,age,qx\n" + cells(qx(MEN), GAP, AGES, qx(WOMEN)),
    "labels in the middle": ",,Females,,,Males\nx,qx,dx,,qx,dx\n"
    + cells(qx(WOMEN), AGES, GAP, qx(MEN), AGES),
    "sex in the name": "age,qx_male,Female death rate\n" + cells(qx(MEN), WOMEN),
    "initials": "age,qx_f,qx_m\n" + cells(qx(WOMEN), qx(MEN)),
    "a title of probabilities": "Probability of dying (qx)\nAge,Male,Female\n"
    + cells(qx(MEN), qx(WOMEN)),
    "an indicator": ",,2019,2019,2000,2000\nIndicator,Age Group,Male,Female,Male,Female\n"
    + cells(qx(MEN), qx(WOMEN), qx(1.2 * MEN), qx(MEN), lead="nqx - probability of dying,")
    + cells(*[100 - AGES] * 4, lead="lx - number of people left alive at age x,"),
    "one value a row": "Code,Indicator,Period,Dim1,Dim2,FactValueNumeric,Value\n"
    + "".join(
        cells(qx(rate), qx(rate).round(1), lead=f"L30,nqx - probability of dying,2019,{sex},")
        for sex, rate in [("Male", MEN), ("Female", WOMEN)]
    ),
    "chances of surviving": "sex,_age,prob\n"
    + cells(np.exp(-MEN), lead="M,")
    + cells(np.exp(-WOMEN), lead="F,"),
    "R's row names": '"sex" "age" "mx"\n'
    + "".join(
        f'"{sex[0]}{age}" "{sex}" {age} {rate[age]}\n'
        for sex, rate in [("male", MEN), ("female", WOMEN)]
        for age in AGES
    ),
}


def assert_both_sexes(table):
    latest = {"year": table.years[-1]} if table.years else {}
    assert_allclose(rates(table, sex="male", **latest), MEN)
    assert_allclose(rates(table, sex="female", **latest), WOMEN)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_give_each_sex_its_own_rates(layout):
    assert_both_sexes(LifeTable.read(io.StringIO(LAYOUTS[layout])))


@pytest.mark.parametrize("header", [None, 0, [0, 1]])
def test_a_sheet_that_pandas_has_read(header):
    assert_both_sexes(
        LifeTable(pd.read_csv(io.StringIO(LAYOUTS["an age for each"]), header=header))
    )


def test_files_of_stata_and_of_social_security(tmp_path):
    frame = pd.read_csv(io.StringIO(LAYOUTS["chances of surviving"]))
    frame.to_stata(tmp_path / "popmort.dta", write_index=False)
    assert_both_sexes(LifeTable.read(tmp_path / "popmort.dta"))
    files = [
        io.StringIO(
            f"Period life table\n{sex}\nx,q(x),D(x),M(x)\n" + cells(qx(x), AGES, 9e3 - 80 * AGES)
        )
        for sex, x in [("Males", MEN), ("Females", WOMEN)]
    ]
    assert_both_sexes(table := LifeTable.read(files))
    assert "read from qx" in table.notes[0]


def test_two_readings_are_refused_and_the_advice_works():
    sheet = pd.DataFrame({"x": AGES, "mx": MEN, "mx.1": WOMEN})
    with pytest.raises(InputError, match=r"'mx' and 'mx\.1'.*'male mx' and 'female mx'"):
        LifeTable(sheet)
    assert_both_sexes(LifeTable(sheet.set_axis(["x", "male mx", "female mx"], axis=1)))
    with pytest.raises(InputError, match="rates and probabilities disagree"):
        LifeTable({"age": AGES, "mx": MEN, "qx": qx(WOMEN)})
    groups = pd.DataFrame({"age": STARTS, "male": np.append(qx(MEN[STARTS] * WIDTHS)[:-1], 1)})
    with pytest.raises(InputError, match=r"death rates or the probabilities.*column named measure"):
        LifeTable(groups)
    assert_allclose(rates(LifeTable(groups.assign(measure="qx")))[STARTS[:-1]], MEN[STARTS[:-1]])


def test_what_is_ignored_or_makes_no_sense_is_said():
    with pytest.warns(DataWarning, match="'smokers' looks like death rates"):
        LifeTable(PLAIN.assign(smokers=2 * RATES, alive=1e5 - AGES))
    with pytest.warns(UnusedArgumentWarning, match="sex= has no effect"):
        WHOLE.expectancy(65, "female")
    with pytest.warns(DataWarning, match="multiply monthly ones by 12"):
        LifeTable(PLAIN.assign(rate=RATES / 12))
    with pytest.warns(DataWarning, match="gives .* years of life at age 0, but its rates give"):
        LifeTable({"age": STARTS, "mx": qx(MEN[STARTS] * WIDTHS), "ex": WHOLE.expectancy(STARTS)})
    assert "at birth and at 65: female 81.2 and 20.6, male 76.5 and 18.0" in repr(LifeTable.us())


def test_further_factors_tell_populations_apart():
    parts = [
        BY_SEX.assign(region=name, code=k, rate=k * BY_SEX["rate"])
        for k, name in enumerate("NS", 1)
    ]
    table = LifeTable(pd.concat(parts).assign(row=range(404)))
    assert table.factors == {"region": ["N", "S"]} and "by region" in repr(table)
    for each in table, LifeTable(table.to_frame()):
        found = each.expectancy(65, "male", factors={"region": ["S", "N"]})
        assert_allclose(found, [LifeTable(part).expectancy(65, "male") for part in parts[::-1]])
    with pytest.raises(InputError, match="further factors are 'region'"):
        table.expectancy(65, "male")
    with pytest.raises(InputError, match="no rates where region is W"):
        table.survival(5, 65, "male", factors={"region": "W"})


@pytest.mark.parametrize(
    "dates",
    [
        ["1985-07-21", "1960-02-03"],
        ["21/07/1985", "03/02/1960"],
        ["7/21/1985", "2/3/1960"],
        ["21jul1985", "3 February 1960"],
        [19850721, 19600203],
        [datetime.date(1985, 7, 21), pd.Timestamp("1960-02-03", tz="UTC")],
        np.array(["1985-07-21", "1960-02-03"], "datetime64[ns]"),
        pd.to_datetime([9333, 33], unit="D", origin="1960-01-01"),
    ],
)
def test_dates_in_their_usual_forms(dates):
    expected = LifeTable.us().survival(9, 60.5, "male", [1985 + 201 / 365.25, 1960 + 33 / 365.25])
    assert_allclose(LifeTable.us().survival(9, 60.5, "male", dates), expected)


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ([9333], "origin='1960-01-01'"),
        (["03/02/1960"], "dayfirst=True"),
        (["03/02/60"], "no year or date"),
        (["spring"], "no year or date"),
    ],
)
def test_dates_that_cannot_be_read_are_named(dates, message):
    with pytest.raises(InputError, match=message):
        LifeTable.us().expectancy(60, "male", dates)

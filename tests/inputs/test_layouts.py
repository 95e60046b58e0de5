"""Small files in publishers' layouts. Every number here is invented."""

import pytest

from healthmargin.errors import InputError


def rows(table):
    return [
        list(table.columns),
        *table.astype(object).where(table.notna(), None).to_numpy().tolist(),
    ]


def notes(table):
    return " ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    "text",
    [
        '"Data Source","Invented",\n\n"Last Updated Date","2020-01-01",\n\n'
        '"Country Name","Country Code","Indicator Name","Indicator Code","2000","2001",\n'
        '"Namibia","NAM","Spending","SH.XPD.PUBL","1.5","",\n'
        '"World","WLD","Spending","SH.XPD.PUBL","3","4",\n',
        "Series Name,Series Code,Country Name,Country Code,2000 [YR2000],2001 [YR2001]\n"
        "Spending,SH.XPD.PUBL,Namibia,NAM,1.5,..\nSpending,SH.XPD.PUBL,World,WLD,3,4\n"
        ",,,,,\nData from database: Invented,,,,,\nLast Updated: 01/01/2020,,,,,\n",
        "Time,Time Code,Country Name,Country Code,Spending (%) [SH.XPD.PUBL]\n"
        "2000,YR2000,Namibia,NAM,1.5\n2001,YR2001,Namibia,NAM,..\n2000,YR2000,World,WLD,3\n",
        "Country Name,Country Code,Series Name,Series Code,Time,Time Code,Value\n"
        "Namibia,NAM,Spending,SH.XPD.PUBL,2000,YR2000,1.5\n"
        "World,WLD,Spending,SH.XPD.PUBL,2000,YR2000,3\n",
    ],
)
def test_world_bank(read, text):
    table = read(text)
    assert rows(table) == [["iso3", "year", "sh.xpd.publ"], ["NAM", 2000, 1.5]]
    assert "aggregates: World" in notes(table)
    scaled = read(text, rename={"SH.XPD.PUBL": "share"}, scale={"share": "per cent"})
    assert scaled["share"].item() == 0.015
    assert "country_code" in read(text, layout="plain")


def test_who_explorer(read, workbook):
    government = "Domestic General Government Health Expenditure (GGHE-D)"
    sheet = [
        ["Countries", "Indicators", None, "2000", "2001"],
        [None, None, None, "Value", "Value"],
        ["Congo", f"{government} per Capita in US$", "Ones", 1, None],
        ["Democratic Republic of the Congo", government, "in current US$ per capita", 2, None],
        ["Congo", government, "in constant (2020) US$ per capita", 3, None],
        ["Keny", government, "in current US$ per capita", 4, 5],
    ]
    table = read(workbook(Table=sheet))
    assert rows(table)[1:] == [["COD", 2000, 2, None], ["COG", 2000, 1, 3]]
    assert table.columns[2] == "sh.xpd.ghed.pc.cd"
    assert table.columns[3].endswith("in_constant_2020_usd_per_capita")
    assert "'Keny' (Did you mean 'Kenya'?)" in notes(table)


def test_who_bulk_file(read):
    assert rows(read("location,code,year,gghed_gdp,hf1\nMali,MLI,2000,1.5,2.5\n")) == [
        ["iso3", "year", "location", "sh.xpd.ghed.gd.zs", "hf1"],
        ["MLI", 2000, "Mali", 1.5, 2.5],
    ]


GBD = """measure,location,sex,age,cause,metric,year,val,upper,lower
YLDs (Years Lived with Disability),India,Both,All ages,All causes,Rate,2015,11000,1,1
YLDs (Years Lived with Disability),India,Both,All ages,All causes,Number,2015,500,1,1
YLDs (Years Lived with Disability),India,Both,All ages,All causes,Percent,2015,1,1,1
YLDs (Years Lived with Disability),India,Both,Age-standardized,All causes,Rate,2015,12000,1,1
YLDs (Years Lived with Disability),India,Male,All ages,All causes,Rate,2015,13000,1,1
YLDs (Years Lived with Disability),India,Both,<5 years,All causes,Rate,2015,14000,1,1
YLDs (Years Lived with Disability),India,Both,All ages,Malaria,Rate,2015,15,1,1
YLDs (Years Lived with Disability),Global,Both,All ages,All causes,Rate,2015,16000,1,1
Deaths,India,Both,All ages,All causes,Rate,2015,700,1,1
"""


def test_gbd_keeps_the_two_kinds_of_rate_apart(read):
    assert rows(read(GBD)) == [["iso3", "year", "yld_crude", "yld"], ["IND", 2015, 0.11, 500]]
    standardised = read(GBD, rates="age-standardised")
    assert rows(standardised) == [["iso3", "year", "yld_standardised"], ["IND", 2015, 0.12]]


def test_gbd_states(read):
    table = read(GBD.replace("Global", "Orissa"))
    assert rows(table[["unit", "yld_crude"]])[1:] == [["India", 0.11], ["Odisha", 0.16]]


@pytest.mark.parametrize(
    ("old", "new", "rates", "message"),
    [
        ("All ages", "80+", "crude", "with the age 'All ages'"),
        ("Age-standardized", "80+", "age-standardised", "with the age 'Age-standardized'"),
        ("Both", "Female", "crude", "with the sex 'Both'"),
        ("All causes", "Injuries", "crude", "with the cause 'All causes'"),
        ("upper", "rei", "crude", "risk factor"),
        ("location", "location_id", "crude", "IDs but no names"),
        ("Global", "India", "crude", "different values for IND 2015 yld_crude"),
        ("11000", "high", "crude", "'high' in row 2"),
    ],
)
def test_gbd_refusals(read, old, new, rates, message):
    with pytest.raises(InputError, match=message):
        read(GBD.replace(old, new), rates=rates)


def test_un_data_portal(read):
    name = "Population by 5-year age groups and sex"
    table = read(
        "IndicatorName,Location,Iso3,Time,Variant,Sex,Age,Value\n"
        f"{name},Mali,MLI,2030,Median,Both sexes,10-14,30\n"
        f"{name},Mali,MLI,2030,Median,Both sexes,5-9,40\n"
        f"{name},Mali,MLI,2030,High-fertility,Both sexes,5-9,50\n"
        f"{name},Africa,,2030,Median,Both sexes,5-9,900\n"
    )
    assert rows(table) == [
        ["iso3", "year", "sex", "age", "population"],
        ["MLI", 2030, "both", "5-9", 40],
        ["MLI", 2030, "both", "10-14", 30],
    ]
    assert "High-fertility" in notes(table)


def test_un_bulk_file_is_in_thousands(read):
    table = read(
        "ISO3_code,Location,Variant,Time,AgeGrp,PopMale,PopFemale,PopTotal\n"
        ",World,Medium,2000,100+,7.1,8.1,15.2\nMLI,Mali,Medium,2000,100+,1.001,2.002,3.003\n"
    )
    assert rows(table[["sex", "population"]])[1:] == [
        ["both", 3003],
        ["female", 2002],
        ["male", 1001],
    ]


def test_who_life_table(read):
    text = (
        ",,2016,\nIndicator,Age Group,Male,Female\n"
        "nMx - age-specific death rate,<1 year,0.05,0.04\n"
        "nqx - probability of dying,<1 year,0.048,0.039\n"
        "lx - number alive,<1 year,100000,100000\n"
        "ex - expectation of life,<1 year,60,62\n"
    )
    assert rows(read(text, place="Mali")) == [
        ["iso3", "year", "sex", "age", "death_rate", "qx", "life_expectancy"],
        ["MLI", 2016, "female", "0", 0.04, 0.039, 62],
        ["MLI", 2016, "male", "0", 0.05, 0.048, 60],
    ]
    assert "names no country" in notes(read(text))


def test_human_mortality_database(read):
    table = read(
        "Sweden, Life tables (period 5x1), Males\tLast modified: 01 Jan 2020\n\n"
        "  Year   Age      mx      qx    ax      lx    dx     Lx      Tx     ex\n"
        "  2000     0  0.0100  0.0099  0.10  100000   990  99109 7000000  70.00\n"
        "  2000  110+  0.8000  1.0000  1.25       1     1      1       1   1.25\n"
    )
    assert rows(table)[1:] == [
        ["SWE", 2000, "male", "0", 0.01, 0.0099, 70],
        ["SWE", 2000, "male", "110+", 0.8, 1, 1.25],
    ]
    table = read(
        "Scotland, Population size (abridged)\n\n  Year   Age   Female   Male   Total\n"
        "  1959-    0     1.00   2.00    3.00\n  1959+    0     4.00      .    9.00\n"
    )
    assert rows(table)[1:] == [
        ["Scotland", 1959, "both", "0", 9],
        ["Scotland", 1959, "female", "0", 4],
    ]


def test_census_of_india(read, workbook):
    area = ["C0000", "21", "000", "State - ORISSA (21)"]
    sheet = [
        [None, None, None, None, "C-14 POPULATION (invented)"],
        ["Table", "State", "Distt.", "Area Name", "Age-group", "Total", None, None, "Rural"],
        ["Name", "Code", "Code"],
        [None] * 5 + ["Persons", "Males", "Females"] * 2,
        [None] * 4 + list(range(1, 8)),
        [*area, "All ages", 100, 60, 40, 5, 3, 2],
        [*area, "0-4", 98, 59, 39, 3, 2, 1],
        [*area, "Age not stated", 2, 1, 1, 2, 1, 1],
    ]
    table = read(workbook(Sheet1=sheet))
    assert rows(table) == [
        ["unit", "sex", "age", "population"],
        ["Odisha", "both", "0-4", 98],
        ["Odisha", "female", "0-4", 39],
        ["Odisha", "male", "0-4", 59],
    ]
    assert "2.00%" in notes(table)


def test_reserve_bank_of_india(read, workbook):
    sheet = [
        [None, "Statement 0: Invented Expenditure"],
        [None, "(₹ Crore)"],
        [None, "State/UT", "2014-15", "2015-16 (BE)"],
        [None, 1, 2, 3],
        [None, "I. Large states"],
        [None, "1. Uttaranchal", 1.5, "\u2013"],
        [None, "2. NCT Delhi*", 2, 3],
        [None, "3. Keralla", 4, None],
        [None, "All States", 7.5, 3],
        [None, "BE: Budget Estimates."],
    ]
    table = read(workbook(ST_0=sheet), rename={"value": "spending"}, scale={"spending": "crore"})
    assert rows(table) == [
        ["unit", "year", "spending"],
        ["Delhi", 2014, 20_000_000],
        ["Delhi", 2015, 30_000_000],
        ["Keralla", 2014, 40_000_000],
        ["Uttarakhand", 2014, 15_000_000],
    ]
    for remark in ("Did you mean 'Kerala'", "All States", "2015-16 (BE)", "Large states"):
        assert remark in notes(table)


def test_values_without_a_state_are_refused(read):
    with pytest.raises(InputError, match="row 4 has a value but no unit"):
        read("State,2014-15,2015-16\nGoa,1,2\nBihar,3,4\n,5,6\n")

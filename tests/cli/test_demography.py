import io
import math
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from healthmargin.bundled import DATA
from healthmargin.demography import life_table

ANDHRA_PRADESH = DATA / "papers" / "mahapatra_table2_5_death_rates.csv"
TOWN = pd.DataFrame(
    {
        "Age": ["Under 5", "5-14", "15 to 59", "60 plus"],
        "Population": [1000, 2000, 6000, 1000],
        "Deaths": [10, 2, 24, 50],
    }
)


@pytest.fixture
def run(cli):
    def printed(command, table, *options):
        if isinstance(table, pd.DataFrame):
            table.to_csv("town.csv", index=False)
            table = "town.csv"
        outcome = cli(command, table, *options)
        assert outcome.status == 0, outcome.err
        return pd.read_csv(io.StringIO(outcome.out))

    return printed


def test_lifetable_prints_the_librarys_table_at_full_precision(run):
    printed = run("lifetable", ANDHRA_PRADESH, "--separation", "greville")
    expected = life_table(pd.read_csv(ANDHRA_PRADESH), separation="greville")
    pd.testing.assert_frame_equal(printed, expected, rtol=1e-12)


def test_lifetable_summary(run):
    summary = run("lifetable", ANDHRA_PRADESH, "--summary").set_index(["residence", "sex"])
    found = summary.loc[("rural", "male"), ["under5_mortality", "adult_mortality"]]
    assert_allclose(found, [0.105, 0.3083], atol=0.001)


def test_completeness_raises_adult_rates(run):
    printed = run("lifetable", TOWN, "--completeness", 0.8)
    assert_allclose(printed["mx"], [0.01, 0.001, 0.005, 0.0625])


def test_by_names_the_populations(run):
    table = pd.concat([TOWN.assign(Caste=name) for name in "AB"])
    assert run("lifetable", table, "--by", "Caste", "--summary")["caste"].tolist() == ["A", "B"]


def test_burden_gives_what_the_file_allows(run):
    ill = TOWN.assign(prevalence=0.1, disability_weight=0.2)
    assert list(run("burden", TOWN))[-1] == "yll"
    assert_allclose(run("burden", ill.drop(columns="Deaths"))["yld"], [20, 40, 120, 20])
    total = run("burden", ill, "--standard", "gbd2010", "--summary").iloc[0]
    lost = 10 * 86.02 + 2 * 81.25 + 24 * 71.29 + 50 * 27.81
    assert_allclose(total[["yll", "yld", "daly_per_head"]], [lost, 200, (lost + 200) / 10_000])


def test_burden_discounts_and_standardises(run):
    Path("standard.csv").write_text("age,population\n0-4,0\n5-14,0\n15-59,0\n60+,1\n")
    options = ["--summary", "--standard-population", "standard.csv", "--discount-rate", 0.05]
    found = run("burden", TOWN, *options)["yll_standardised"][0]
    assert found == pytest.approx(1 - math.exp(-1))  # 0.05 deaths a head, 20 years each


@pytest.mark.parametrize("command", ["lifetable", "burden"])
def test_rates_per_1000_end_with_one_message(cli, command):
    TOWN.drop(columns="Deaths").assign(death_rate=[10, 1, 4, 50]).to_csv("town.csv", index=False)
    outcome = cli(command, "town.csv")
    assert (outcome.status, outcome.out) == (2, "")
    assert "town.csv: 'death_rate' reaches 50" in outcome.err
    assert "divide it by 1,000" in outcome.err

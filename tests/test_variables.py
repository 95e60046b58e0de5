import numpy as np
import pandas as pd
import pytest

from healthmargin import variables
from healthmargin.errors import InputError


def test_spending_and_road_density():
    assert variables.spending_per_head(pd.Series([200.0]), pd.Series([30.0])).item() == 60
    density = variables.road_density(pd.Series([50.0, 50.0]), pd.Series([200.0, 0.0]))
    np.testing.assert_array_equal(density, [0.25, np.nan])


def test_a_donor_shock_looks_at_calendar_years():
    table = pd.DataFrame(
        {"iso3": "A", "year": [2003, 2000, 2001, 2002, 2005, 2006], "aid": [1, 2, 4, 9, 5, 5]}
    )
    shock = variables.donor_shock(table, "aid", years=2)
    np.testing.assert_array_equal(shock, [5.5, np.nan, np.nan, 6, np.nan, np.nan])
    with pytest.raises(InputError, match="more than one row for A 2003"):
        variables.donor_shock(pd.concat([table, table]), "aid")


def test_the_nearest_year_stays_in_its_window_and_prefers_the_earlier():
    values = [1, None, 3, None, None, None]
    table = pd.DataFrame({"iso3": list("AAAAAB"), "year": [0, 1, 2, 4, 5, 2], "x": values})
    found = variables.nearest_year(table, "x", within=2)
    np.testing.assert_array_equal(found["value"], [1, 1, 3, 3, np.nan, np.nan])
    np.testing.assert_array_equal(found["year_used"], [0, 0, 2, 2, np.nan, np.nan])


def test_neighbours_that_report_are_averaged_and_an_island_has_zero():
    table = pd.DataFrame(
        {"iso3": ["IND", "PAK", "CHN", "NPL", "LKA"], "year": 2010, "army": [None, 2, 6, None, 9]}
    )
    pairs = [("India", "PAK"), ("IND", "China"), ("IND", "NPL"), ("PAK", "IND"), ("NPL", "CHN")]
    borders = pd.DataFrame(pairs, columns=["iso3", "neighbour"])
    found = variables.neighbours_mean(table, "army", borders)
    np.testing.assert_array_equal(found[[0, 1, 3, 4]], [4, np.nan, 6, 0])


def test_standardising_removes_the_effect_of_age_structure():
    table = pd.DataFrame(
        {
            "unit": ["young", "young", "old", "old"],
            "age": ["0-49", "50+"] * 2,
            "population": [900, 100, 500, 500],
            "death_rate": [0.001, 0.04] * 2,
            "life_expectancy": [70, 25] * 2,
        }
    )
    found = variables.yll_per_head(table).set_index("unit")
    assert found["yll_crude"][["young", "old"]].tolist() == pytest.approx([0.163, 0.535])
    assert found["yll_standardised"].tolist() == pytest.approx([0.7 * 0.07 + 0.3] * 2)

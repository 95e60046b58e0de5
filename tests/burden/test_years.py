import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

from healthmargin.burden import (
    age_standardise,
    disability_adjusted_life_years,
    quality_adjusted_life_years,
    weighted_years,
    years_lived_with_disability,
    years_of_life_lost,
)
from healthmargin.demography import life_table
from healthmargin.errors import InputError


def by_quadrature(age, duration, rate, weighted):
    def worth(t):
        x = age + t
        return (0.1658 * x * np.exp(-0.04 * x) if weighted else 1) * np.exp(-rate * t)

    return quad(worth, 0, duration)[0]


@given(st.floats(0, 100), st.floats(0, 100), st.floats(0, 0.2), st.booleans())
def test_weighted_years_against_quadrature(age, duration, rate, weighted):
    found = weighted_years(age, duration, discount_rate=rate, age_weights=weighted)
    assert found == pytest.approx(by_quadrature(age, duration, rate, weighted), rel=1e-9)


def test_percentages_and_negative_years_are_refused():
    with pytest.raises(InputError, match=r"0\.03 for 3%"):
        weighted_years(0, 1, discount_rate=3)
    with pytest.raises(InputError, match="'duration' is negative"):
        weighted_years(0, -1)


def test_yll_uses_own_life_expectancy_at_the_start_of_the_group(town):
    assert_allclose(years_of_life_lost(town)["yll"], town["deaths"] * life_table(town)["ex"])
    rates = town.assign(death_rate=town["deaths"] / town["population"]).drop(columns="deaths")
    pd.testing.assert_frame_equal(years_of_life_lost(rates), years_of_life_lost(town))


def test_stated_life_expectancy_is_used_where_given(town):
    found = years_of_life_lost(town.assign(life_expectancy=[70, 66, 57, None]))
    assert_allclose(found["yll"], [700, 132, 24 * 57, 50 * 20])


def test_a_standard_is_read_by_sex_and_weighted(town):
    table = pd.concat([town.assign(sex="female"), town.assign(sex="male")])
    found = years_of_life_lost(table, standard="gbd1990", discount_rate=0.03, age_weights=True)
    expected = [50 * by_quadrature(60, years, 0.03, True) for years in (24.83, 21.81)]
    assert_allclose(found.query("age == '60+'")["yll"], expected)


def test_reading_at_the_mean_age_at_death(town):
    own = life_table(town)["ex"]
    assert years_of_life_lost(town, age_at_death="mean")["life_expectancy"][1] == pytest.approx(
        (own[1] + own[2]) / 2
    )
    standard = years_of_life_lost(town, standard="who", age_at_death="mean")
    assert_allclose(standard["life_expectancy"][[1, 3]], [82.03, 14.41])  # at 10 and at 80


def test_yll_by_cause_adds_up_to_yll_from_all_causes(town):
    share = np.array([0.9, 0, 0.3, 0.1])
    parts = {"infection": share, "other": 1 - share}
    table = pd.concat(town.assign(cause=k, deaths=town["deaths"] * v) for k, v in parts.items())
    found = years_of_life_lost(table).groupby("age_start")["yll"].sum()
    assert_allclose(found, years_of_life_lost(town)["yll"])
    with pytest.raises(InputError, match="Add the other causes"):
        years_of_life_lost(table[table["cause"] == "infection"])


def test_the_lectures_daly_example():
    patient = {"population": 1, "deaths": 1, "life_expectancy": 7, "incident_cases": 1}
    table = pd.DataFrame([{"age": "0+", **patient, "duration": 8, "disability_weight": 0.5}])
    assert disability_adjusted_life_years(table).loc[0, ["yll", "yld", "daly"]].tolist() == [
        7,
        4,
        11,
    ]


def test_yld_by_incidence_is_weighted_from_onset(town):
    table = town.assign(incidence=[0, 0.1, 0.01, 0], duration=[None, 2, 30, None])
    table = table.assign(disability_weight=0.2, age_at_onset=[None, None, 20, None])
    found = years_lived_with_disability(table, discount_rate=0.03, age_weights=True)["yld"]
    expected = [0, 40 * by_quadrature(10, 2, 0.03, True), 12 * by_quadrature(20, 30, 0.03, True), 0]
    assert_allclose(found, expected)


@pytest.mark.parametrize("weighted", [False, True])
def test_incidence_and_prevalence_agree_for_a_brief_illness(town, weighted):
    table = town.assign(incidence=2, duration=0.005, prevalence=0.01, disability_weight=0.3)
    new, current = (
        years_lived_with_disability(table, basis=basis, discount_rate=0.03, age_weights=weighted)
        for basis in ("incidence", "prevalence")
    )
    assert_allclose(new["yld"], current["yld"], rtol=0.002)
    with pytest.raises(InputError, match="both incidence and prevalence"):
        years_lived_with_disability(table)


def test_prevalence_as_a_percentage_is_refused(town):
    with pytest.raises(InputError, match="'prevalence' is above 1"):
        years_lived_with_disability(town.assign(prevalence=12, disability_weight=0.1))


def test_the_lectures_qaly_examples():
    step = pd.DataFrame({"time": np.array([0, 4, 10, 12]) / 12, "utility": [0.8, 0.5, 0.3, None]})
    assert quality_adjusted_life_years(step, profile="step")["qaly"][0] == pytest.approx(6.8 / 12)
    linear = pd.DataFrame({"time": [0, 0.75, 1], "utility": [1, 0.5, 0.75]})
    assert quality_adjusted_life_years(linear)["qaly"][0] == pytest.approx(0.71875)
    with pytest.raises(InputError, match="'utility' is empty"):
        quality_adjusted_life_years(step)
    with pytest.raises(InputError, match="full health is 1"):
        quality_adjusted_life_years(linear.assign(utility=80))


@pytest.mark.parametrize("rate", [0, 1e-7, 0.035])
@pytest.mark.parametrize("profile", ["step", "linear"])
def test_discounted_qalys_against_quadrature(profile, rate):
    random = np.random.default_rng(0)
    times, utilities = np.sort(random.uniform(0, 30, (3, 6))), random.uniform(-0.2, 1, (3, 6))
    table = pd.DataFrame(
        {"patient": np.repeat([1, 2, 3], 6), "time": times.ravel(), "utility": utilities.ravel()}
    )

    def worth(t, time, utility):
        step = utility[np.searchsorted(time, t) - 1]
        return (step if profile == "step" else np.interp(t, time, utility)) * np.exp(-rate * t)

    profiles = zip(times, utilities, strict=True)
    expected = [quad(worth, t[0], t[-1], (t, u), points=t)[0] for t, u in profiles]
    found = quality_adjusted_life_years(table[::-1], profile=profile, discount_rate=rate)
    assert_allclose(found["qaly"], expected)


def test_standardising_removes_age_structure(town):
    older = town.assign(population=town["population"] * [1, 1, 1, 3], deaths=[10, 2, 24, 150])
    found = age_standardise(pd.concat([town.assign(unit="A"), older.assign(unit="B")]), "deaths")
    assert_allclose(found["crude"], [86 / 10_000, 186 / 12_000])
    assert_allclose(found["standardised"], 272 / 22_000)


def test_a_standard_population_may_be_finer_but_not_coarser(town):
    finer = pd.DataFrame({"age": [0, 1, 5, 15, 30, 60], "population": [5, 5, 20, 20, 20, 30]})
    found = age_standardise(town, "deaths", standard_population=finer)["standardised"][0]
    assert found == pytest.approx(0.1 * 0.01 + 0.2 * 0.001 + 0.4 * 0.004 + 0.3 * 0.05)
    with pytest.raises(InputError, match="spans age 60"):
        age_standardise(town, "deaths", standard_population=finer[:-1])


def test_weights_are_by_sex_too_when_sex_is_summed_over(town):
    def unit(name, men):
        male = town.assign(population=town["population"] * men, deaths=town["deaths"] * 2 * men)
        return pd.concat([town.assign(sex="female"), male.assign(sex="male")]).assign(unit=name)

    found = age_standardise(pd.concat([unit("A", 1), unit("B", 3)]), "deaths", by=["unit"])
    assert_allclose(found["standardised"], (2 * 86 + 4 * 172) / 60_000)

"""Build the tables in this folder that are derived from the others: `python data/build.py`."""

from pathlib import Path

import pandas as pd

from healthmargin.inputs import read_table
from healthmargin.thresholds.mortality import join_population, with_sex
from healthmargin.variables import spending_per_head, yll_per_head

FOLDER = Path(__file__).parent
CRORE = 1e7


def read(name: str) -> pd.DataFrame:
    return read_table(FOLDER / name)


def india() -> dict[str, pd.DataFrame]:
    names = {"state": "unit", "age_group": "age"}
    states = read("india/states_2015.csv").rename(columns=names).set_index("unit")
    people = states["population_thousands"] * 1000
    units = pd.DataFrame(
        {
            "spending": states["health_spending_inr_crore"] * CRORE,
            "gdp_per_head": states["gdp_inr_crore"] * CRORE / people,
        }
    )
    rates = read("india/srs_death_rates_by_age_2015.csv").rename(columns=names)
    rates["death_rate"] = rates["deaths_per_1000_population"] / 1000
    ages = read("india/srs_age_distribution_2015.csv").rename(columns=names)
    # The published shares are rounded, and sum to 100 only within 0.6.
    shares = ages["share_of_population_pct"]
    shares /= shares.groupby(ages["unit"]).transform("sum")
    ages["population"] = shares * ages["unit"].map(people)
    mortality = join_population(with_sex(rates), ages)
    return {
        "india/units.csv": units.reset_index(),
        "india/mortality.csv": mortality[["unit", "age", "population", "death_rate"]],
    }


def world() -> dict[str, pd.DataFrame]:
    countries = read("world/countries.csv")
    roads = countries.dropna(subset=["paved_km", "paved_year"]).astype({"paved_year": int})
    rates, people = (
        read(f"world/un_{name}.csv").rename(columns={"iso3": "unit"})
        for name in ("death_rates", "population")
    )
    years = sorted(rates["year"].unique())
    mortality = pd.concat(
        join_population(rates[rates["year"] == year], people[people["year"] == year])
        for year in years
    )
    totals = people.groupby(["unit", "year"], as_index=False)["population"].sum()
    health = read("world/world_bank_health.csv").merge(countries)
    health = health.merge(totals.rename(columns={"unit": "iso3"}), how="left")
    health = health[health["year"].isin(years)]
    # Spending a head times the UN's population, so that money and deaths cover the same people.
    population = health["population"].fillna(health["sp.pop.totl"])
    units = pd.DataFrame(
        {
            "unit": health["name"],
            "year": health["year"],
            "spending": spending_per_head(health["sh.xpd.pcap"], health["sh.xpd.publ"])
            * population,
            "gdp_per_head": health["sh.xpd.pcap"] / health["sh.xpd.totl.zs"] * 100,
            "region": health["region"],
            "income_group": health["income_group_2022"],
        }
    )
    return {
        "world/roads.csv": roads[["iso3", "paved_year", "paved_km"]].rename(
            columns={"paved_year": "year"}
        ),
        "world/yll.csv": yll_per_head(mortality).rename(columns={"unit": "iso3"}),
        "world/units.csv": units.dropna(subset="spending").sort_values(["year", "unit"]),
    }


def derived_tables() -> dict[str, pd.DataFrame]:
    return india() | world()


if __name__ == "__main__":
    for name, table in derived_tables().items():
        table.to_csv(FOLDER / name, index=False, float_format="%.12g", lineterminator="\n")

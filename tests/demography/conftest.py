import numpy as np
import pandas as pd
import pytest

from healthmargin.bundled import DATA

STEP = 0.01


class Siler:
    """A simulated population whose hazard is known at every instant, summed on a fine grid."""

    ages = np.arange(STEP / 2, 130, STEP)

    def __init__(self, growth=0.0, infant=0.1, constant=0.001, old=5e-5):
        self.parameters = infant, constant, old
        hazard = infant * np.exp(-2 * self.ages) + constant + old * np.exp(0.095 * self.ages)
        self.people = 1e5 * STEP * self.survivors(self.ages) * np.exp(-growth * self.ages)
        self.deaths = self.people * hazard

    def survivors(self, age):
        infant, constant, old = self.parameters
        young = -infant * np.expm1(-2 * age) / 2
        return np.exp(-young - constant * age - old * np.expm1(0.095 * age) / 0.095)

    def life_expectancy(self, age):
        return STEP * self.survivors(self.ages[self.ages > age]).sum() / self.survivors(age)

    def table(self, starts=(0, 1, *range(5, 105, 5))):
        group = np.searchsorted(starts, self.ages) - 1
        sums = {"population": self.people, "deaths": self.deaths}
        return pd.DataFrame({"age": starts} | {k: np.bincount(group, v) for k, v in sums.items()})


@pytest.fixture
def siler():
    return Siler


@pytest.fixture
def andhra_pradesh():
    return pd.read_csv(DATA / "papers" / "mahapatra_table2_5_death_rates.csv")


@pytest.fixture
def reference_table(reference):
    def read(name):
        return pd.read_csv(reference / "demography" / f"{name}.csv")

    return read

"""The built-in models whose data is not bundled."""

import pytest

from benchmarks.reference_results import within_india, year_2000


def test_the_papers_own_year_has_all_seven_outcomes(reference):
    results = year_2000(reference, draws=0)
    assert len(results.elasticities.outcomes) == 7
    assert set(results.thresholds["basis"][:4]) == {"estimated"}
    assert results.diagnostics.query("statistic == 'n'")["value"].min() > 120
    roads = results.tables["nearest_years"].query("variable == 'paved_roads'")
    assert (roads["year_used"] - 2000).abs().max() == 5


def test_each_states_own_elasticity_reaches_its_threshold(reference):
    results = within_india(reference, draws=50)
    baseline = results.tables["baseline"].set_index("unit")
    own = results.elasticities.estimates["crude_death_rate"]
    assert own["Bihar"] != own["Kerala"]
    for state in ("Bihar", "Kerala", "Delhi"):
        row, (yll, yld, people) = (
            results.threshold(state, "daly2"),
            baseline.loc[state, ["yll", "yld", "population"]],
        )
        assert row["dalys_averted"] == pytest.approx(
            -own[state] * yll * (1 + yld / yll - yld / people) / 100
        )
        assert row["basis"] == "estimated; crude_death_rate stands in for yll"
    undivided = results.dropped.query("unit == 'Andhra Pradesh before 2014'")
    assert "seen in one period only" in set(undivided["reason"])

"""A small version of benchmarks/intervals.py. With 120 replications the margin is 5 points."""

from benchmarks.intervals import STRONG, WEAK, Design, coverage


def test_bootstrap_intervals_cover_with_strong_instruments():
    strength, shares = coverage(Design(STRONG, "equal"), 120, draws=200, schemes=["pairs"])
    assert strength > 30
    assert shares["pairs"].between(0.89, 0.995).all()


def test_robust_sets_cover_with_weak_instruments_where_the_usual_interval_does_not():
    strength, shares = coverage(Design(WEAK, "unequal"), 120, schemes=[])
    assert strength < 4
    assert shares["robust set"].min() >= 0.89 > shares["estimate +- 1.96 s.e."].item()

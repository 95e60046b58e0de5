"""How time and memory grow when the input is ten times its usual size.

Run `python -m benchmarks.scaling`. The tables made here are simulated. Memory is the peak that
tracemalloc sees.
"""

import tracemalloc

import numpy as np
import pandas as pd

import healthmargin as hm
from benchmarks.bootstrap import timed
from healthmargin.bundled import STUDIES
from tests.simulated import CROSS_SECTION, PANEL, cross_section, panel


def provinces(count):
    tables = {}
    for name in ("units", "mortality"):
        one = pd.read_csv(STUDIES / "example" / f"{name}.csv").query("unit == 'Simulated Coast'")
        tables[name] = pd.concat([one.assign(unit=f"District {n}") for n in range(count)])
    return tables


def cases(scale):
    """Each piece of work, with its input made beforehand."""
    fit, table = hm.estimate("bokhari"), cross_section(180 * scale)
    years, districts = panel(150 * scale, 20), provinces(180 * scale)
    grid = {"copy": {str(number): {} for number in range(12 * scale)}}
    return {
        "Fixed-effects IV, 150 units by 20 years": lambda: hm.estimate(PANEL, years),
        "Cross-section, 180 units": lambda: hm.estimate(CROSS_SECTION, table),
        "Stage 2, 180 units": lambda: hm.compute_thresholds(
            elasticities=fit, country="KEN", **districts
        ),
        "The default run, 2,000 draws": lambda: hm.run(draws=2_000 * scale),
        "A grid of 12 specifications": lambda: hm.sensitivity(
            sensitivity=grid, draws=200, workers=1
        ),
    }


def cost(work):
    _, seconds = timed(work, repeats=2)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


if __name__ == "__main__":
    for (name, usual), larger in zip(cases(1).items(), cases(10).values(), strict=True):
        more_time, more_memory = cost(larger) / cost(usual)
        print(f"{name}: time x {more_time:.1f}, memory x {more_memory:.1f}", flush=True)

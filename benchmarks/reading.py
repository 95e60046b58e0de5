"""Time and memory to read a table of the usual size, and one ten times as large.

Run `python benchmarks/reading.py`. All numbers in the files are random. Time is the least
processor time of three reads. Memory is the peak that tracemalloc sees, which leaves out what the
workbook parser and Arrow hold for themselves.
"""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from healthmargin.bundled import DATA
from healthmargin.inputs import read_table

USUAL_ROWS = 5_000


def panel(rows: int) -> pd.DataFrame:
    """Units by 25 years, with eight series."""
    values = np.random.default_rng(0).lognormal(7, 2, (rows, 8)).round(2)
    table = pd.DataFrame(values, columns=[f"series_{number}" for number in range(8)])
    table.insert(0, "year", 2000 + np.arange(rows) % 25)
    table.insert(0, "unit", [f"District {row // 25}" for row in range(rows)])
    return table


def write_untidy(table: pd.DataFrame, path: Path) -> None:
    """A title, semicolons, grouped thousands, decimal commas and a footnote, in UTF-16."""
    text = table.to_csv(sep=";", index=False, float_format="{:,.2f}".format)
    swapped = text.translate(str.maketrans(",.", ".,"))
    path.write_text(f"A title\n\n{swapped}Source: random numbers\n", encoding="utf-16")


def write_gbd(table: pd.DataFrame, path: Path) -> None:
    """The first series, as GBD results."""
    labels = {"measure": "YLDs", "sex": "Both", "age": "All ages", "cause": "All causes"}
    results = table[["unit", "year", "series_0"]].set_axis(["location", "year", "val"], axis=1)
    results.assign(**labels, metric="Rate").to_csv(path, index=False)


WRITERS = {
    "clean.csv": partial(pd.DataFrame.to_csv, index=False),
    "untidy.csv": write_untidy,
    "gbd.csv": write_gbd,
    "workbook.xlsx": partial(pd.DataFrame.to_excel, index=False),
    "stata.dta": partial(pd.DataFrame.to_stata, write_index=False),
}


def seconds_to_read(*paths: Path) -> float:
    """The least processor time of three reads."""
    times = []
    for _ in range(3):
        start = time.process_time()
        for path in paths:
            read_table(path)
        times.append(time.process_time() - start)
    return min(times)


def megabytes_to_read(path: Path) -> float:
    """The peak of traced memory during one read."""
    tracemalloc.start()
    read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    """Print a line for each kind of file."""
    print(f"{USUAL_ROWS:,} rows, then the ratio at ten times as many")
    with tempfile.TemporaryDirectory() as folder:
        for name, write in WRITERS.items():
            path, seconds, megabytes = Path(folder) / name, [], []
            for rows in (USUAL_ROWS, 10 * USUAL_ROWS):
                write(panel(rows), path)
                seconds.append(seconds_to_read(path))
                megabytes.append(megabytes_to_read(path))
            print(
                f"{name:14} {seconds[0]:6.3f} s  x{seconds[1] / seconds[0]:4.1f}  "
                f"{megabytes[0]:5.1f} MB  x{megabytes[1] / megabytes[0]:4.1f}"
            )
    bundled = [*DATA.glob("world/*.csv"), *DATA.glob("india/*.csv")]
    print(f"{len(bundled)} bundled data files: {seconds_to_read(*bundled):.2f} s")


if __name__ == "__main__":
    main()

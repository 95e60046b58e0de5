"""The one reader behind every command."""

from pathlib import Path
from typing import Literal

import pandas as pd

from healthmargin.errors import InputError
from healthmargin.inputs.labels import column_key, parse_sex, parse_year
from healthmargin.inputs.options import ReadOptions, power_of_ten


def read_table(
    path: str | Path,
    options: ReadOptions | None = None,
    *,
    rates: Literal["crude", "age-standardised"] = "crude",
) -> pd.DataFrame:
    """Read a file as a tidy table."""
    options = options or ReadOptions()
    try:
        table = pd.read_csv(path, float_precision="round_trip", dtype={"age": str, "unit": str})
    except (OSError, ValueError) as error:
        raise InputError(f"{Path(path).name}: {error}") from None
    rename = {column_key(old): column_key(new) for old, new in options.rename.items()}
    table = table.rename(columns=column_key).rename(columns=rename)
    for name, parse in (("sex", parse_sex), ("year", parse_year)):
        if name in table:
            table[name] = table[name].map({label: parse(label) for label in table[name].unique()})
    for name, scale in options.scale.items():
        table[column_key(name)] *= 10.0 ** power_of_ten(scale)
    table.attrs = {"source": Path(path).name, "notes": []}
    return table

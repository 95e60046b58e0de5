"""Checks that every layer makes on a table before it computes with it.

A table read from a file carries the file's name in `attrs["source"]`, so messages can name it.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from healthmargin.errors import InputError, name_some, suggest


def source_of(table: pd.DataFrame, default: str = "the table", column: str | None = None) -> str:
    """The file that a table came from, or that one column of a joined table came from."""
    source = table.attrs.get("source", default)
    return str(table.attrs.get("column_sources", {}).get(column, source))


def name_rows(rows: pd.DataFrame, keys: Sequence[str]) -> str:
    """Name rows by their keys, such as 'LBR 1996 and SLE 1997', or by index without keys."""
    if not keys:
        return name_some(f"row {label}" for label in rows.index)
    labels = rows[list(keys)].drop_duplicates().itertuples(index=False)
    return name_some(" ".join(map(str, label)) for label in labels)


def require_columns(table: pd.DataFrame, columns: Iterable[str]) -> None:
    """Refuse a table that lacks one of `columns`, or has it twice."""
    for column in columns:
        count = list(table.columns).count(column)
        if count == 0:
            raise InputError(
                f"{source_of(table)}: there is no column '{column}'."
                f"{suggest(column, table.columns)} Add it, or rename one of the columns: "
                f"{name_some(table.columns, 12)}."
            )
        if count > 1:
            raise InputError(
                f"{source_of(table)}: {count} columns are called '{column}'. Rename or remove one."
            )


def require_unique(table: pd.DataFrame, keys: Sequence[str]) -> None:
    """Refuse a table in which `keys` are blank or do not tell the rows apart."""
    require_columns(table, keys)
    for key in keys:
        blank = table[key].isna().to_numpy()
        if blank.any():
            raise InputError(
                f"{source_of(table)}: '{key}' is empty in data row "
                f"{name_some(np.flatnonzero(blank) + 1)}. Fill it in or remove the row."
            )
    repeated = table[table.duplicated(list(keys))]
    if len(repeated):
        raise InputError(
            f"{source_of(table)}: there is more than one row for {name_rows(repeated, keys)}. "
            f"Keep one row for each {name_some(keys)}."
        )


def number_column(table: pd.DataFrame, column: str, keys: Sequence[str] = ()) -> pd.Series:
    """A column as floats, NaN where empty. Text and infinities are refused, naming their `keys`."""
    require_columns(table, [column])
    cells = table[column]
    numeric = pd.api.types.is_numeric_dtype(cells)
    values = (cells if numeric else pd.to_numeric(cells.astype("str"), errors="coerce")).astype(
        float
    )
    bad = cells.notna() & ~np.isfinite(values)
    if bad.any():
        found = name_some((f"'{cell}'" for cell in cells[bad].unique()), 3)
        raise InputError(
            f"{source_of(table, column=column)}: '{column}' needs numbers, but it is {found} for "
            f"{name_rows(table[bad], keys)}. Write a number, or leave the cell empty if it is "
            "unknown."
        )
    return values

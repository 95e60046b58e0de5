"""The largest inputs that are read. Each limit is checked before the work that it bounds."""

from healthmargin.errors import InputError

MEGABYTE = 1_000_000

MAX_FILE_BYTES = 200 * MEGABYTE
MAX_UNPACKED_BYTES = 500 * MEGABYTE
MAX_TOML_BYTES = 1 * MEGABYTE
MAX_ROWS = 2_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 40_000_000


def check_bytes(size: int, limit: int, what: str) -> None:
    """Refuse `what` (such as 'the file') if it is larger than `limit` bytes."""
    if size > limit:
        raise InputError(
            f"{what} is {size / MEGABYTE:,.1f} MB, and the limit is {limit / MEGABYTE:,.0f} MB. "
            "Save a copy that holds only what you need."
        )


def check_shape(rows: int, columns: int = 1) -> None:
    """Refuse a table with too many rows, columns or cells."""
    if rows > MAX_ROWS:
        raise InputError(
            f"there are {rows:,} rows, and the limit is {MAX_ROWS:,}. "
            "Keep only the places and years that you need."
        )
    if columns > MAX_COLUMNS:
        raise InputError(
            f"there are {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Keep only the columns that you need."
        )
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"there are {rows:,} rows of {columns:,} columns, and the limit is {MAX_CELLS:,} "
            "cells. Keep only the rows and columns that you need."
        )

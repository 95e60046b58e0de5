"""Model and study files, as any editor saves them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from healthmargin.errors import InputError
from healthmargin.inputs import limits
from healthmargin.inputs.files import decode, read_bytes

_BACKSLASHES = (
    "A backslash between double quotes starts an escape. Write paths with forward slashes "
    "(\"data/units.csv\"), or between single quotes ('data\\units.csv')."
)
_HINTS = {
    r"[\u2018\u2019\u201c\u201d\u201e\u00ab\u00bb]": 'Replace curly quotes with plain ones (").',
    r'"[^"]*\\': _BACKSLASHES,
    r"[\u00a0\u200b\u202f\u3000]": "Replace the no-break or invisible spaces with ordinary ones.",
    r"= *-?[0-9]+,[0-9]": "Write numbers with a decimal point and no thousands separator.",
    r"= *(True|False|TRUE|FALSE)\b": "Write true and false in small letters.",
    r"= *(?!true|false)[^\W\d]": "Put text between double quotes.",
    r"^```": "Remove the line of backticks.",
}


def read_toml(path: str | Path) -> dict[str, Any]:
    """The contents of a model or study file."""
    path = Path(path)
    try:
        data = read_bytes(path, limits.MAX_TOML_BYTES)
        values = _parse(decode(data, None, [], "Save the file as UTF-8."))
        _refuse_swallowed_backslashes(values, "")
    except InputError as error:
        raise InputError(f"{path.name or path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path.name}: its lists are nested too deeply. Flatten them.") from None
    return values


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        position = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        line = lines[int(position[1]) - 1] if position else text.rstrip().rpartition("\n")[2]
        hints = (hint for sign, hint in _HINTS.items() if re.search(sign, line[:500]))
        remedy = next(hints, 'Write each line as key = "text", key = 12 or key = ["a", "b"].')
        raise InputError(
            f"this is not valid TOML: {error}. The line is: {line.strip()[:100]}\n{remedy}"
        ) from None


def _refuse_swallowed_backslashes(value: object, key: str) -> None:
    """In "data\\new.csv" the backslash and the n are valid TOML, but not what was meant."""
    if isinstance(value, dict):
        for name, item in value.items():
            _refuse_swallowed_backslashes(item, name)
    elif isinstance(value, list):
        for item in value:
            _refuse_swallowed_backslashes(item, key)
    elif (
        isinstance(value, str)
        and re.search(r"[\b\t\n\f\r]", value)
        and re.search(r"\.(csv|tsv|txt|xlsx?|dta|toml)\Z", value, re.IGNORECASE)
    ):
        raise InputError(f"the path in '{key}' was read as {value!r}. {_BACKSLASHES}")

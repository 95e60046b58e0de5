import tomllib
from pathlib import Path
from typing import Any

from healthmargin.errors import InputError


def read_toml(path: str | Path) -> dict[str, Any]:
    """The contents of a model or study file."""
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{Path(path).name}: {error}") from None

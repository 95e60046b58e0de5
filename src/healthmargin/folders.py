"""Writing a folder whole or not at all."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from healthmargin.errors import InputError


def existing_parent(target: Path) -> Path:
    return next((parent for parent in target.parents if parent.exists()), target)


@contextmanager
def written_whole(folder: Path) -> Iterator[Path]:
    """An empty folder to fill. It is renamed to `folder` once it is whole, replacing any there."""
    target = folder.resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=existing_parent(target)) as work:
            new, old = Path(work, "new"), Path(work, "old")
            new.mkdir()
            yield new
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                if target.exists():
                    target.rename(old)
                new.rename(target)
            finally:
                if old.exists() and not target.exists():
                    old.rename(target)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror or error}), and is as it was. Close any "
            "of its files that are open, or choose another folder with --out."
        ) from None

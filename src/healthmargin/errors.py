"""The error that bad input raises, and help in wording its message."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


def name_some(items: Iterable[object], most: int = 6) -> str:
    """List the first few items in a sentence and count the rest: 'A, B and 12 more'."""
    names = [str(item) for item in items]
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def suggest(word: object, options: Iterable[object]) -> str:
    """A sentence offering the option nearest to `word`, with a leading space; else nothing."""
    known = {str(option).casefold(): str(option) for option in options}
    close = get_close_matches(str(word).casefold(), known, n=1)
    return f" Did you mean '{known[close[0]]}'?" if close else ""

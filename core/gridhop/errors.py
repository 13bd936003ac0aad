"""What Gridhop raises and warns of."""

from collections.abc import Iterable
from difflib import get_close_matches


class GridhopError(Exception):
    """Bad input. The message names the cause and, where there is one, the place."""


class GridhopWarning(UserWarning):
    """A caveat about a result that was still delivered."""


def suggest(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, or else all of them."""
    names = list(known)
    nearest = get_close_matches(str(word).lower(), names, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from: {', '.join(names)}"

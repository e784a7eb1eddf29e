"""The one error that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something that the user gave cannot be used. The message says where, why, and how to mend it."""

    def within(self, place: object) -> "InputError":
        """The same error, with each line saying which file or argument it is about."""
        return InputError("\n".join(f"{place}: {line}" for line in str(self).splitlines())) if place else self


def suggest(word: str, choices: Iterable[str]) -> str:
    """The mend for an unknown word: the nearest choice, or the first few when none is near."""
    known = list(choices)
    if near := get_close_matches(word.lower(), known, n=1):
        return f"did you mean '{near[0]}'?"
    return f"choose from {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}"

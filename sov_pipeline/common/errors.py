"""The one error that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class UserError(Exception):
    """Something the user can mend. The message gives the file and place, the cause and the remedy."""

    def __init__(self, place: object, cause: str, remedy: str) -> None:
        super().__init__(place, cause, remedy)
        self.place, self.cause, self.remedy = str(place), cause, remedy

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}. {self.remedy}."


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for a word that isn't one of the known ones."""
    choices = sorted(known)
    if nearest := get_close_matches(word, choices, n=1, cutoff=0.7):
        return f"The nearest known one is '{nearest[0]}'"
    return f"Use one of: {listing(choices, most=30)}"


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas, cut short if there are many."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest

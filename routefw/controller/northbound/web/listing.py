"""What a viewer asks of a long table. Only the rows that fit on the screen are sent."""

from typing import NamedTuple, Self
from urllib.parse import parse_qsl

from routefw.model import InputError

ROWS = 12


class Query(NamedTuple):
    words: tuple[str, ...] = ()
    """Each must be in a row's name or state."""
    sort: str = ""
    descending: bool = False
    first: int = 0
    link: int | None = None
    """Keep only the rows that cross this link."""
    chosen: str = ""
    """The name of a row that is wanted whether or not it is on the screen."""

    @classmethod
    def parse(cls, text: str) -> Self:
        given = dict(parse_qsl(text))
        return cls(
            tuple(given.get("search", "").casefold().replace("->", "→").split()),
            given.get("sort", ""),
            given.get("order") == "descending",
            _count(given, "first") or 0,
            _count(given, "link"),
            given.get("chosen", ""),
        )

    def finds(self, text: str) -> bool:
        folded = text.casefold()
        return all(word in folded for word in self.words)

    def window(self, found: int) -> slice:
        """The last screen, if the table has shrunk under the one that was asked for."""
        first = min(self.first, max(found - 1, 0) // ROWS * ROWS)
        return slice(first, first + ROWS)


def _count(given: dict[str, str], name: str) -> int | None:
    if (text := given.get(name)) is None:
        return None
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise InputError(f"{name} must be a whole number")
    return int(text)

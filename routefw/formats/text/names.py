"""Names, as people type them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable


def folded(text: str) -> str:
    """Text without the differences that typing makes: case, spacing, composed accents."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def natural_key(name: str) -> str:
    """Sorts ``h2`` before ``h10``."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


def in_natural_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=natural_key)


def in_matrix_order(names: Collection[str]) -> list[str]:
    """As listed; or by number, if the names are the numbers from 0 or from 1."""
    for first in (0, 1):
        if set(numbers := [str(first + n) for n in range(len(names))]) == set(names):
            return numbers
    return list(names)


def by_folded_name(names: Collection[str]) -> dict[str, str]:
    """Each name under its ``folded`` form, unless that could mean two."""
    counts = Counter(map(folded, names))
    return {folded(name): name for name in names if counts[folded(name)] == 1}

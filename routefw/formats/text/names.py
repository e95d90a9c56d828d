"""Names, as people type them."""

import unicodedata
from collections import Counter
from collections.abc import Collection


def folded(text: str) -> str:
    """Text without the differences that typing makes: case, spacing, composed accents."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def by_folded_name(names: Collection[str]) -> dict[str, str]:
    """Each name under its ``folded`` form, unless that could mean two."""
    counts = Counter(map(folded, names))
    return {folded(name): name for name in names if counts[folded(name)] == 1}

"""A node's name is text. Where a program gives a number, its digits are the name."""

from typing import Any, TypeVar

_T = TypeVar("_T")


def node_name(name: object) -> str:
    if type(name) is str:
        return name
    # A table with a column of rates has turned its whole numbers into floats too.
    return str(int(name) if isinstance(name, float) and name.is_integer() else name)


def element_name(element: object) -> str:
    """A node's name; or for a pair of nodes, that of the links between them."""
    return ",".join(map(node_name, element)) if isinstance(element, tuple) else node_name(element)


def name_nodes(record: object, *fields: str) -> None:
    """Make names of some fields of a frozen dataclass."""
    for field in fields:
        object.__setattr__(record, field, node_name(getattr(record, field)))


class ByName(dict[str, _T]):
    """Finds node ``"7"`` under ``7`` too."""

    def __missing__(self, name: Any) -> _T:
        if isinstance(name, str):
            raise KeyError(name)
        return self[node_name(name)]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name if isinstance(name, str) else node_name(name))

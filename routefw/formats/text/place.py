"""Where in a file something stands, for the parsers that work on bare text."""

Keys = tuple[str | int, ...]
"""The way to a value in a JSON or YAML tree."""

MAX_DEPTH = 100


class Unreadable(Exception):
    """Text that cannot be decoded or parsed. ``Document`` puts the file's name in front."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line

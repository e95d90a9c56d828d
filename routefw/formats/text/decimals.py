"""Whether ``1,000`` is one or a thousand."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property

from routefw.formats.text.document import Document
from routefw.model import InputError

_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
_OTHER = {".": ",", ",": "."}
_WITHOUT_DIGITS = str.maketrans("", "", "0123456789")
_NUMBER = re.compile(r"([+\-−]?)([0-9.,]*+)((?:[eE][+-]?\d+)?\D*)")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WELL_FORMED = {
    ".": re.compile(r"(\d{1,3}(,\d{3})+|\d*)(\.\d*)?"),
    ",": re.compile(r"(\d{1,3}(\.\d{3})+|\d*)(,\d*)?"),
}


class DecimalMarks:
    """Goes by ``--decimal``, else by the number itself, else by the other numbers in the file."""

    def __init__(
        self, document: Document, separator: str, rows: Callable[[], Iterable[list[str]]]
    ) -> None:
        if document.decimal is not None and document.decimal.lower() not in _MARKS:
            raise InputError(f'--decimal must be point or comma, not "{document.decimal}"')
        self._chosen = document.decimal and _MARKS[document.decimal.lower()]
        self._separator, self._rows = separator, rows
        # Spreadsheets separate with semicolons where the comma is the decimal mark.
        self._comma_possible = (
            separator == ";" or ('"' if separator == "," else ",") in document.text
        )

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark of the whole file, where that is beyond doubt."""
        if self._chosen or not self._comma_possible:
            return self._chosen or "."
        return next(iter(self._marks_in_file)) if len(self._marks_in_file) == 1 else None

    def plain(self, cell: str) -> str:
        """A number with a decimal point and no thousands separators. Any unit is kept."""
        if cell.isdigit() and cell.isascii():
            return cell
        cell = _SPACED_THOUSANDS.sub("", unicodedata.normalize("NFKC", cell))
        if not (number := _NUMBER.fullmatch(cell)):
            return cell
        sign, digits, unit = number.groups()
        mark = self._chosen or _evident_mark(digits) or self._usual_mark(digits)
        if not _WELL_FORMED[mark].fullmatch(digits):
            name = "point" if mark == "." else "comma"
            raise InputError(f'"{cell:.40}" is not a number with a decimal {name} (--decimal)')
        return sign + digits.replace(_OTHER[mark], "").replace(mark, ".") + unit

    def _usual_mark(self, digits: str) -> str:
        if not self._comma_possible or not _AMBIGUOUS.fullmatch(digits):
            return "."
        if len(self._marks_in_file) == 1:
            return next(iter(self._marks_in_file))
        if "." in digits and self._separator != ";":
            return "."
        as_decimal, as_whole = float(digits.replace(",", ".")), re.sub(r"\D", "", digits)
        raise InputError(
            f'"{digits}" is ambiguous: it may be {as_decimal:g} or {as_whole}. '
            "Name the decimal mark with --decimal point or --decimal comma"
        )

    @cached_property
    def _marks_in_file(self) -> set[str]:
        numbers = (_NUMBER.fullmatch(cell) for cells in self._rows() for cell in cells)
        # An IP address or a date is no evidence.
        digits = (n[2] for n in numbers if n and (n[2].count(".") < 2 or "," in n[2]))
        return set(filter(None, map(_evident_mark, digits)))


def _evident_mark(digits: str) -> str | None:
    """The decimal mark, if this number can be read in only one way."""
    marks = digits.translate(_WITHOUT_DIGITS)
    if not marks or marks == digits or _AMBIGUOUS.fullmatch(digits):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else _OTHER.get(marks[-1])

"""The one place where bytes become text."""

import codecs
import re
from contextlib import suppress

from routefw.formats.text.place import Unreadable

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive that is no workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an old Office document; save it as .xlsx, or save it as CSV",
    b"\x1f\x8b": "compressed; unpack it with gunzip",
    b"BZh91AY": "compressed; unpack it with bunzip2",
    b"\xfd7zXZ": "compressed; unpack it with unxz",
    b"\x28\xb5\x2f\xfd": "compressed; unpack it with unzstd",
    b"%PDF-": "a PDF document; save its tables as CSV",
    b"\x89PNG": "an image, not a text file",
    b"\xff\xd8\xff": "an image, not a text file",
    b"MATLAB 5": "a MATLAB file; save its matrices as CSV or .npy",
    b"\x89HDF": "an HDF5 file; save its matrices as CSV or .npy",
    b"PAR1\x15": "a Parquet file; save it as CSV",
    b"SQLite format": "an SQLite database; export its tables as CSV",
    b"\x93NUMPY": "a NumPy array; name a network, and this file with --demands",
    **{
        bytes((0x80, protocol)): "a Python pickle, which is never opened because that could run "
        "code; save its matrices with numpy.save"
        for protocol in (2, 3, 4, 5)
    },
}
_DECLARATION = re.compile(rb"""(?:<\?xml|#).{0,80}coding\s*[:=]\s*["']?([\w.-]+)""")
"""XML's or Python's."""
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|\xc3[\x80-\xbf]")
"""Western words have an accent here and there. Other scripts give runs, and UTF-8 gives pairs."""


def decode(data: bytes, charset: str | None) -> tuple[str, bool]:
    """The text, with ``\\n`` ending each line; and whether Windows-1252 had to be guessed.

    A byte-order mark prevails, then ``charset``, then UTF-8, then what the file declares.
    """
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise Unreadable(f"this file is {what}")
    charset = _marked_charset(data) or charset
    if not charset and b"\0" in data:
        raise Unreadable("this is not a text file")
    text, guessed = (_decode_as(data, charset), False) if charset else _decode_unmarked(data)
    if "\0" in text:
        raise Unreadable("this is not a text file")
    if "\r" in text:
        text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    return text.lstrip("\ufeff").rstrip("\x1a"), guessed


def charset_of(opening: bytes, charset: str | None) -> str:
    """The character set of a file that is too large to decode whole, judged by its opening."""
    if found := _marked_charset(opening):
        return found
    whole_lines = opening[: opening.rfind(b"\n") + 1] or opening
    guessed = decode(whole_lines, charset)[1]
    return charset or ("cp1252" if guessed else "utf-8")


def _marked_charset(data: bytes) -> str | None:
    for mark, charset in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return charset
    # UTF-16 without a mark still shows itself: every other byte of ASCII is zero.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > 8 * min(even, odd) + 1:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_unmarked(data: bytes) -> tuple[str, bool]:
    # Text in a legacy code page is all but never valid UTF-8, whatever its header says.
    with suppress(UnicodeDecodeError):
        return data.decode(), False
    declared = _DECLARATION.search(data[:300])
    if declared and not declared[1].lower().startswith(b"utf"):
        return _decode_as(data, declared[1].decode()), False
    if _NOT_WESTERN.search(data):
        _decode_as(data, "UTF-8")
    return data.decode("cp1252"), True


def _decode_as(data: bytes, charset: str) -> str:
    try:
        return data.decode(charset)
    except UnicodeDecodeError as error:
        raise Unreadable(
            f"the text is not {charset} here. If the file is whole, name its character set with "
            "--charset, such as cp1250, cp1251, cp1252, gbk or shift_jis",
            data.count(b"\n", 0, error.start) + 1,
        ) from None
    except (LookupError, ValueError):
        raise Unreadable(f'unknown character set "{charset}" (--charset)') from None

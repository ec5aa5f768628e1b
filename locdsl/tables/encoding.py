"""The encoding of a text file, from its bytes."""

import codecs
import io
import re
from typing import TextIO

from locdsl.errors import InputError, Place, input_error
from locdsl.tables.source import File

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CHUNK = 1 << 20
# What Western European text in Windows-1252 does not hold, and text in other code pages soon does.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d\xa8]"  # unassigned, or a bare diaeresis
    rb"|[\xc0-\xff]{4}"  # a word in another alphabet
    rb"|[\xc2\xc3][\x80-\xbf]"  # an accent in UTF-8
    rb"|[\x82-\x89\x8b\x98\x9b\xa1-\xa9\xac\xaf\xb1\xb3\xb6\xb8\xb9\xbc-\xbf]"
    rb"(?<=[A-Za-z].)[a-z]",  # a sign inside a word
    re.DOTALL,
)
_CLAUSE = 'save it as UTF-8, or name its encoding after the file\'s name, as in `encoding "windows-1250"`'


def decode(file: File) -> str:
    """The text of a file that has no clause to name its encoding, with every line end as a line feed."""
    encoding = _encoding(file, None, "save it as UTF-8")
    return io.TextIOWrapper(io.BytesIO(file.content), encoding).read()


def open_text(file: File, encoding: str | None) -> TextIO:
    return io.TextIOWrapper(io.BytesIO(file.content), _encoding(file, encoding, _CLAUSE))


def _encoding(file: File, declared: str | None, fix: str) -> str:
    content = file.content
    marked = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None)
    if declared is not None:
        try:
            "a".encode(declared)
        except (LookupError, ValueError):
            known = 'name one such as "utf-8", "latin-1" or "windows-1252"'
            raise input_error(f"there is no encoding `{declared}`", known, Place(file.name)) from None
    if encoding := marked or declared or _wide_encoding(content):
        if (offset := _first_invalid(content, encoding)) is not None:
            raise _undecodable(file, offset, f"the text is not valid {encoding.removesuffix('-sig')}", fix)
        return encoding
    if b"\0" in content:
        raise input_error("the file is not text", "save it as text, such as CSV", Place(file.name))
    if _first_invalid(content, "utf-8") is None:
        return "utf-8"
    if odd := _NOT_WESTERN.search(content):
        raise _undecodable(
            file, odd.start(), "the encoding of the text is neither UTF-8 nor Windows-1252", fix
        )
    return "cp1252"


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 with no mark shows by the zero byte in each digit, separator and line end."""
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) <= 4 * min(even, odd) or max(even, odd) < len(content[:2000]) / 10:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _first_invalid(content: bytes, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    for start in range(0, len(content), _CHUNK):
        try:
            decoder.decode(content[start : start + _CHUNK], final=start + _CHUNK >= len(content)).encode()
        except UnicodeError as error:
            return start + int(getattr(error, "start", 0))
    return None


def _undecodable(file: File, offset: int, cause: str, fix: str) -> InputError:
    return input_error(cause, fix, Place(file.name, line=file.content.count(b"\n", 0, offset) + 1))

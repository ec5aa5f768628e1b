"""A model's text, and places in it."""

from __future__ import annotations

import re
import unicodedata
from bisect import bisect_right
from itertools import accumulate

from locdsl.errors import Place, input_error

_LINE_END = re.compile("\r*\n|[\r\x85\u2028\u2029]")
_SURROGATE = re.compile("[\ud800-\udfff]")


class Source:
    def __init__(self, file: str, text: str) -> None:
        self.file = file
        if _SURROGATE.search(text):
            raise input_error("the model is not valid Unicode text", "save it as UTF-8", Place(file))
        # DOS editors end a file with Ctrl-Z.
        self.text = _LINE_END.sub("\n", unicodedata.normalize("NFC", text.strip("\ufeff\x1a")))
        # One column for each character, so that carets line up.
        self._lines = self.text.replace("\t", " ").split("\n")
        self._starts = [0, *accumulate(len(line) + 1 for line in self._lines[:-1])]

    def place(self, start: int, end: int) -> Place:
        """The place of `text[start:end]`, or of its first line."""
        index = bisect_right(self._starts, start) - 1
        line, offset = self._lines[index], start - self._starts[index]
        width = max(1, min(end - start, len(line) - offset))
        return Place(self.file, index + 1, offset + 1, width, line)

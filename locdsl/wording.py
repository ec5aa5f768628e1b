"""Internal: pieces of messages."""

from collections.abc import Iterable

_LONGEST_NAME = 60


def code(text: str) -> str:
    return f"`{text}`" if len(text) <= _LONGEST_NAME else f"`{text[:_LONGEST_NAME]}…`"


def listed(parts: Iterable[str], last: str = "and", limit: int = 5) -> str:
    words = list(parts)
    if len(words) > limit:
        words[limit:] = [f"{len(words) - limit:,} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def figure(value: float) -> str:
    return f"{value + 0.0:.12g}"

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


def rounded(value: float, digits: int = 6) -> str:
    """To this many significant digits, but a large number in full: `16,000,000`, not `1.6e+07`."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def relative(share: float) -> str:
    """A relative change with its sign, which is never shown as none when there is some."""
    if not 5e-5 <= abs(share) < 100:
        return f"{100 * share:+.{1 if abs(share) < 1 else 3}g}%" if share else "0%"
    return f"{share:+,.1%}" if abs(share) >= 0.01 else f"{share:+.2%}"

"""Sentences for a terminal of 80 columns."""

import re
import textwrap
from collections.abc import Iterable

WIDTH = 80

# Control characters, those that turn the direction of writing, and halves of characters.
_UNPRINTABLE = re.compile(
    "[\0-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: str) -> str:
    """The text with nothing in it that a terminal would obey."""
    return _UNPRINTABLE.sub(" ", text)


def one_line(text: str) -> str:
    return printable(text).replace("\n", " ")


def paragraph(text: str, label: str = "", indent: int = 0) -> str:
    """Wrapped text, which hangs from its label."""
    first = " " * indent + label
    return textwrap.fill(
        one_line(text),
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
        break_long_words=False,
    )


def sections(*parts: str) -> str:
    """The parts that are not empty, with a blank line between them."""
    return "\n\n".join(part for part in parts if part)


def joined(words: Iterable[str], last: str = "and") -> str:
    """As in "u, v and w"."""
    *others, final = list(words) or [""]
    return f"{', '.join(others)} {last} {final}" if others else final


def sentence(text: str) -> str:
    """With a full stop. The first letter stays as it is, since it may be a species' name."""
    return text if text.endswith((".", "?", "!")) else f"{text}."

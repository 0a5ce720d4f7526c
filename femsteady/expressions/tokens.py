"""Text cut into numbers, names and signs, with pasted typography read as it was meant."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from unicodedata import normalize

KEYWORDS = frozenset({"and", "or", "not"})

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_LOWERED = str.maketrans(_SUPERSCRIPTS, "0123456789-+")
_SPELLINGS = {
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("·⋅∙•×∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    "**": "^",
    **{f".{sign}": sign for sign in "*/^"},  # MATLAB's, for arrays
    "~=": "!=",
    "≤": "<=",
    "⩽": "<=",
    "≥": ">=",
    "⩾": ">=",
    "≠": "!=",
}
_NAME = rf"[^\W\d{_SUPERSCRIPTS}](?:[^\W{_SUPERSCRIPTS}]|[\u0300-\u036f])*"
_TOKEN = re.compile(
    rf"""(?P<space>[\s\u200b-\u200d\u2060\ufeff]+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
    |(?P<name>{_NAME})
    |(?P<quoted>(?<![\w)])(?:'[^']+'|"[^"]+"|‘[^’]+’|“[^”]+”))
    |(?P<raised>[{_SUPERSCRIPTS}]+)
    |(?P<sign>\*\*|\.[*/^]|[<>=!~]=|.)""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    kind: str  # "number", "name", "end", or the sign or keyword itself
    text: str
    start: int
    end: int


def tokens(text: str) -> Iterator[Token]:
    """Every character belongs to some token; the parser refuses signs that it does not know."""
    for match in _TOKEN.finditer(text):
        kind, piece, span = match.lastgroup, match.group(), match.span()
        if kind == "number":
            yield Token("number", piece.replace("−", "-"), *span)
        elif kind == "name":
            yield Token(piece if piece in KEYWORDS else "name", piece, *span)
        elif kind == "quoted":
            yield Token("name", folded(piece[1:-1]), *span)
        elif kind == "raised":
            yield Token("^", piece, *span)
            for lowered in tokens(piece.translate(_LOWERED)):
                yield Token(lowered.kind, lowered.text, *span)
        elif kind == "sign":
            yield Token(_SPELLINGS.get(piece, piece), piece, *span)


def is_name(text: str) -> bool:
    """Whether the text can stand in an expression without quotes."""
    return re.fullmatch(_NAME, text) is not None and text not in KEYWORDS


def folded(name: object) -> str:
    """One spelling for names of places that look the same: blanks folded, accents composed."""
    text = normalize("NFC", str(name))
    if not text.isprintable():
        text = "".join(letter if letter.isprintable() else " " for letter in text)
    return " ".join(text.split())

"""Matching headers and labels, whatever their case, accents and punctuation."""

import re
import unicodedata
from functools import cached_property, lru_cache

_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "đ": "d", "%": " percent ", "¢": " ct "})
_MIXED_CASE_UNIT = re.compile(r"(?<![a-zA-Z])[kKM](?:W[hH]?|V[Aa][Rr]?h?)(?![a-z])|kWh?(?![a-z])")
_JOINTS = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])")


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """`ZählerNr.1 [kWh]` becomes `zahler nr 1 kwh`."""
    text = _MIXED_CASE_UNIT.sub(lambda unit: f" {unit[0].lower()} ", text[:300])
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = _JOINTS.sub(" ", text).casefold().translate(_LETTERS)
    return " ".join(re.findall(r"[^\W_]+", text))


class Words:
    """Patterns for folded words, set apart by spaces. `_` is an optional space; `*` any letters."""

    def __init__(self, patterns: str) -> None:
        self._patterns = patterns

    def __add__(self, other: "Words") -> "Words":
        return Words(f"{self._patterns} {other._patterns}")

    @cached_property
    def _regex(self) -> re.Pattern[str]:
        choices = "|".join(self._patterns.split()).replace("*", r"\w*").replace("_", " ?")
        return re.compile(rf"\b(?:{choices})\b")

    def find(self, text: str) -> str:
        """The first of these words in a text, or nothing."""
        found = self._regex.search(fold(text))
        return found[0] if found else ""

    def are(self, text: str) -> bool:
        """Whether the whole text is one of these words."""
        return bool(self._regex.fullmatch(fold(text)))

"""Readers of JSON values, whose errors name the member and the field."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from peerwatt.core.arithmetic import FloatArray
from peerwatt.core.errors import InputError

LARGEST = 1e5  # of any energy, power or price; more than this is a mistake of units


def _shown(value: object) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    text = repr(value)
    return text if len(text) <= 40 else f"{text[:37]}..."


@dataclass(frozen=True)
class Fields:
    """A JSON object. `owner` and `path` say where it is: "member 'ann'" and "battery."."""

    data: Mapping[str, Any]
    owner: str = ""
    path: str = ""

    @classmethod
    def of(cls, data: object, known: Collection[str], owner: str = "", path: str = "") -> "Fields":
        """Refuses what is not an object, and any key but the `known` ones."""
        if not isinstance(data, Mapping):
            what = path.rstrip(".") or ("its entry" if owner else "the scenario")
            raise cls({}, owner).error(what, f"is {_shown(data)}; expected an object in {{ }}")
        fields = cls(data, owner, path)
        for key in data:
            if key not in known:
                close = get_close_matches(str(key).lower(), known, 1)
                cure = f"did you mean {close[0]}?" if close else f"expected {', '.join(known)}"
                raise fields.error(str(key)[:40], f"is not a known field; {cure}")
        return fields

    def __contains__(self, key: str) -> bool:
        """A field that is null counts as left out."""
        return self.data.get(key) is not None

    def error(self, key: str, problem: str) -> InputError:
        owner = f"{self.owner}: " if self.owner else ""
        return InputError(f"{owner}{self.path}{key} {problem}")

    def required(self, key: str) -> Any:
        if key not in self:
            raise self.error(key, "is missing; add it")
        return self.data[key]

    def section(self, key: str, known: Collection[str]) -> "Fields":
        return Fields.of(self.required(key), known, self.owner, f"{self.path}{key}.")

    def text(self, key: str) -> str:
        value = self.required(key)
        if not isinstance(value, str) or not value.strip():
            raise self.error(key, f"is {_shown(value)}; expected text in quotes")
        return value.strip()

    def number(
        self, key: str, default: float | None = None, *, low: float = 0, high: float = LARGEST
    ) -> float:
        """A number from `low` to `high`. Without a default, it is required."""
        if default is not None and key not in self:
            return default
        return self._checked(key, self.required(key), low, high)

    def series(
        self,
        key: str,
        slots: int,
        default: float | None = None,
        *,
        low: float = 0,
        high: float = LARGEST,
    ) -> FloatArray:
        """One number for each slot. A single number stands for all of them."""
        values = self.data.get(key)
        if not isinstance(values, list | tuple):
            return np.full(slots, self.number(key, default, low=low, high=high))
        if len(values) != slots:
            raise self.error(key, f"has {len(values)} values; expected {slots}")
        if not all(type(value) in (int, float) and low <= value <= high for value in values):
            for index, value in enumerate(values):
                self._checked(f"{key}[{index}]", value, low, high)
        return np.array(values, np.float64)

    def _checked(self, key: str, value: object, low: float, high: float) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.error(key, f"is {_shown(value)}; expected a number, without quotes")
        if not low <= value <= high:
            top = f"to {high:g}" if math.isfinite(high) else "upward"
            raise self.error(key, f"is {_shown(value)}; expected a number from {low:g} {top}")
        return float(value)

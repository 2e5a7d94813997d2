"""JSON files, read strictly: what Python would let pass in silence is refused."""

import json
import math
import re
from pathlib import Path
from typing import Any

from peerwatt.core.errors import InputError
from peerwatt.meters import limits
from peerwatt.meters.text import read_text

_TOKEN = re.compile(r'("[^"\\]*(?:\\.[^"\\]*)*"?)(\s*:)?|[\[\]{}]|NaN|-?Infinity|-?\d[\d.eE+-]*')


def read_json(path: Path) -> Any:
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty; expected JSON")
    try:
        _check_tokens(text)
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        ) from None


def _check_tokens(text: str) -> None:
    """The parser's own hooks are not told where in the text they are called."""
    open_keys: list[set[str]] = []
    for token in _TOKEN.finditer(text):
        problem = None
        if token[0] in "[{":
            open_keys.append(set())
            if len(open_keys) > limits.MAX_JSON_DEPTH:
                problem = f"nested more than {limits.MAX_JSON_DEPTH} deep"
        elif token[0] in "]}":
            del open_keys[-1:]
        elif token[2] and open_keys:
            key = _unescaped(token[1])
            if key in open_keys[-1]:
                problem = f"the key {token[1]} appears twice; keep one"
            open_keys[-1].add(key)
        elif not token[1] and not _is_finite(token[0]):
            problem = f"{token[0][:30]} is not a finite number"
        if problem:
            raise json.JSONDecodeError(problem, text, token.start())


def _unescaped(string: str) -> str:
    try:
        return str(json.loads(string))
    except json.JSONDecodeError:
        return string


def _is_finite(number: str) -> bool:
    try:
        return math.isfinite(float(number))
    except ValueError:
        return False

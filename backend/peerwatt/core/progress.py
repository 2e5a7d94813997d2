"""How long work reports to whoever draws the progress bars."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Progress = Callable[[str, int, int], None]  # task, done, total

T = TypeVar("T")


def silent(task: str, done: int, total: int) -> None:
    """Reports to nobody."""


def tracked(items: Sequence[T], task: str, progress: Progress) -> Iterator[T]:
    for done, item in enumerate(items):
        progress(task, done, len(items))
        yield item
    if items:
        progress(task, len(items), len(items))

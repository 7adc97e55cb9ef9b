"""A sample of a run of any length, in bounded memory."""

import random
from typing import Generic, TypeVar

T = TypeVar("T")

_MAX_ITEMS = 10_000  # A picture shows no more points than these apart.


class Thinned(Generic[T]):
    """A uniform sample of the items, in their order and with the first. It is the same every time.

    It is random because every n-th item would always be of the same one of n road users.
    """

    def __init__(self, limit: int = _MAX_ITEMS) -> None:
        self.items: list[T] = []
        self._limit = limit
        self._share = 1.0  # Of the items, that are kept.
        self._random = random.Random(0)

    def add(self, item: T) -> None:
        if self._random.random() < self._share:
            self.items.append(item)
        if len(self.items) > self._limit:
            self._share /= 2
            self.items[1:] = [each for each in self.items[1:] if self._random.random() < 0.5]

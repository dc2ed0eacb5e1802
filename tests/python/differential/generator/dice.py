"""Seeded choices, any of which can be made simple without disturbing the others."""

import functools
import random
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Concatenate, ParamSpec, TypeVar

T = TypeVar("T")
P = ParamSpec("P")


class Dice:
    """The source of every choice in a case.

    A choice is named by its place in the tree of calls, and its outcome depends only on the seed
    and on that name. A choice in `pinned` takes its simplest outcome, so a query can be shrunk one
    part at a time while the other parts stay as they are.
    """

    def __init__(self, seed: int, pinned: frozenset[str] = frozenset()) -> None:
        self.seed = seed
        self.pinned = pinned
        #: The names of the choices so far that could have been simpler.
        self.loose: list[str] = []
        self.place = ""
        self._counts: Counter[str] = Counter()

    def next_name(self, label: str) -> str:
        name = f"{self.place}/{label}"
        self._counts[name] += 1
        return f"{name}#{self._counts[name]}"

    def _index(self, weights: Sequence[float]) -> int:
        name = self.next_name(str(list(weights)))
        if name in self.pinned:
            return 0
        [index] = random.Random(f"{self.seed}{name}").choices(range(len(weights)), weights)
        if index > 0:
            self.loose.append(name)
        return index

    def chance(self, probability: float) -> bool:
        """True with this probability. False is the simpler outcome."""
        return self._index([1 - probability, probability]) == 1

    def pick(self, options: Sequence[T]) -> T:
        """One of the options, of which the first is the simplest."""
        return options[self._index([1] * len(options))]

    def weighted(self, weights: Mapping[T, float]) -> T:
        """One of the keys, of which the first is the simplest."""
        return list(weights)[self._index(list(weights.values()))]

    def several(self, most: int, make: Callable[[], T]) -> list[T]:
        """From one to `most` results of `make`. Shrinking can drop any one of them."""
        made = [make() for _ in range(most)]
        return [item for item in made[:-1] if self.chance(0.5)] + made[-1:]

    def alias(self, prefix: str) -> str:
        """A name that nothing else in the query has."""
        self._counts[prefix] += 1
        return f"{prefix}{self._counts[prefix]}"


def part(make: Callable[Concatenate[Dice, P], T]) -> Callable[Concatenate[Dice, P], T]:
    """Marks a function that makes a part of a query, whose choices are then named after it."""

    @functools.wraps(make)
    def placed(dice: Dice, /, *args: P.args, **kwargs: P.kwargs) -> T:
        outer = dice.place
        dice.place = dice.next_name(make.__name__)
        try:
            return make(dice, *args, **kwargs)
        finally:
            dice.place = outer

    return placed

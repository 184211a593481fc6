"""A cache of objects that are expensive to make, such as compiled assemblers and factorisations."""

from collections.abc import Callable, Hashable
from typing import TypeVar, cast

T = TypeVar("T")


class Cache:
    """Holds one object for each type and key. No result may depend on what it holds."""

    def __init__(self) -> None:
        self._entries: dict[tuple[type, Hashable], object] = {}
        self.stamp: object = None
        """The owner may note here the state for which all entries were made."""

    def get(
        self,
        kind: type[T],
        key: Hashable,
        make: Callable[[], T],
        fits: Callable[[T], bool] = lambda _: True,
    ) -> T:
        """Return the object of this `kind` under `key`. Make a new one unless it still `fits`."""
        slot = (kind, key)
        if slot not in self._entries or not fits(cast(T, self._entries[slot])):
            self._entries.pop(slot, None)  # so that the old one does not add to the peak of memory
            self._entries[slot] = make()
        return cast(T, self._entries[slot])

    def clear(self) -> None:
        self._entries.clear()
        self.stamp = None

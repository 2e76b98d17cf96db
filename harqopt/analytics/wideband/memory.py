"""A cache for draws, which is bounded by their size. What it forgets is drawn again, alike."""

from collections.abc import Hashable
from threading import Lock
from typing import Any

# A smaller value counts as this large, which bounds the number of entries.
MIN_ENTRY_BYTES = 2**18


class RecentValues:
    """The values that were used last, up to `max_bytes` in all.

    >>> recent = RecentValues(max_bytes=10**7)
    >>> recent.put("a", 1, size=6 * 10**6), recent.put("b", 2, size=6 * 10**6)
    (None, None)
    >>> recent.get("a"), recent.get("b")
    (None, 2)
    """

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        # The oldest comes first. An OrderedDict would hash every key again to sum the sizes.
        self._entries: dict[Hashable, tuple[Any, int]] = {}
        self._lock = Lock()

    def get(self, key: Hashable) -> Any:
        """The value, or None."""
        with self._lock:
            entry = self._entries.pop(key, None)
            if entry is None:
                return None
            self._entries[key] = entry
            return entry[0]

    def put(self, key: Hashable, value: Any, size: int) -> None:
        with self._lock:
            self._entries.pop(key, None)
            self._entries[key] = value, max(size, MIN_ENTRY_BYTES)
            excess = sum(size for _, size in self._entries.values()) - self._max_bytes
            while excess > 0 and len(self._entries) > 1:
                excess -= self._entries.pop(next(iter(self._entries)))[1]


# This holds plain draws, and the populations from which tails can go on. More would spare little
# time, and each worker process has its own.
RECENT_ARRAYS = RecentValues(max_bytes=200 * 2**20)

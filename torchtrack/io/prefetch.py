"""Decode ahead in a thread, so that decoding overlaps inference."""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")


def prefetch(items: Iterator[Item], ahead: int) -> Generator[Item, None, None]:
    """Yield `items`, none of which is None, while a thread reads up to `ahead` more. An error arrives in its turn."""
    reader = ThreadPoolExecutor(max_workers=1, thread_name_prefix="torchtrack-decode")
    try:
        pending = deque(reader.submit(next, items, None) for _ in range(ahead))
        while (item := pending.popleft().result()) is not None:
            pending.append(reader.submit(next, items, None))
            yield item
    finally:
        reader.shutdown(cancel_futures=True)

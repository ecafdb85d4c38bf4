"""Decode ahead in a thread, so that decoding overlaps inference."""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import TypeVar

Item = TypeVar("Item")


def prefetch(items: Iterator[Item], ahead: int) -> Generator[Item, None, None]:
    """Yield `items`, none of which is None, while a thread reads up to `ahead` more. An error arrives in its turn."""
    with closing(_read_ahead(items, ahead, join=True)) as futures:
        for future in futures:
            if (item := future.result()) is None:
                return
            yield item


def poll(items: Iterator[Item], ahead: int) -> Generator[Item | None, None, None]:
    """Do as `prefetch` does, but never wait: yield None while the next item is not there."""
    with closing(_read_ahead(items, ahead, join=False)) as futures:
        for future in futures:
            while not future.done():
                yield None
            if (item := future.result()) is None:
                return
            yield item


def _read_ahead(items: Iterator[Item], ahead: int, join: bool) -> Generator[Future[Item | None], None, None]:
    reader = ThreadPoolExecutor(max_workers=1, thread_name_prefix="torchtrack-decode")
    try:
        pending = deque(reader.submit(next, items, None) for _ in range(ahead))
        while True:
            pending.append(reader.submit(next, items, None))
            yield pending.popleft()
    finally:
        reader.shutdown(join, cancel_futures=True)

"""Letting the stages of a clip work at the same time."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

from ..arrays import Item

_END: Any = object()


def run_ahead(items: Iterable[Item], depth: int = 2) -> Generator[Item, None, None]:
    """The same items, of which a thread makes up to `depth` before they are asked for."""
    source, context = iter(items), copy_context()
    pool = ThreadPoolExecutor(1)

    def make() -> Item:
        return context.run(lambda: next(source, _END))

    try:
        coming = deque(pool.submit(make) for _ in range(depth))
        while (item := coming.popleft().result()) is not _END:
            coming.append(pool.submit(make))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)

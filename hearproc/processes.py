"""Pools of worker processes that never outlive their parent, even one that is killed."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager


def _serve(set_up: Callable[[], object]) -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    set_up()


@contextmanager
def process_pool(count: int, set_up: Callable[[], object]) -> Iterator[Executor]:
    """Each worker calls `set_up` first. Jobs that have not begun by the end are dropped."""
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _serve, (set_up,))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)

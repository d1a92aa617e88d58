"""Processes for a command that works on many files."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from hearproc.cli.messages import show_warnings_plainly


@contextmanager
def worker_pool(count: int) -> Iterator[Executor | None]:
    """None for one worker. Jobs that have not begun by the end are dropped."""
    pool = (
        ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), show_warnings_plainly) if count > 1 else None
    )
    try:
        yield pool
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)

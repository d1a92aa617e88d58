"""Processes for a command that works on many files."""

from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext

from hearproc.cli.messages import show_warnings_plainly
from hearproc.processes import process_pool


def worker_pool(count: int) -> AbstractContextManager[Executor | None]:
    """None for one worker."""
    return process_pool(count, show_warnings_plainly) if count > 1 else nullcontext()

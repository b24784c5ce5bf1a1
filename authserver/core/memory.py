"""Keeps a worker small, and its pauses short."""

import ctypes
import gc
import multiprocessing
import os
import sys
from contextlib import suppress

_M_ARENA_MAX = -8  # from glibc's malloc.h
_WHILE_LOADING, _WHILE_SERVING = 100_000, 5_000  # allocations between two collections


def collect_seldom() -> None:
    """Loading makes little garbage and a great deal to look through."""
    gc.set_threshold(_WHILE_LOADING)


def share_heaps() -> None:
    """Each thread would get heaps of its own, though only one runs Python at a time."""
    os.environ.setdefault("_RJEM_MALLOC_CONF", "narenas:1,tcache:false")  # granian's jemalloc
    with suppress(OSError, AttributeError):  # only glibc has it
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def share_by_forking() -> None:
    """Since Python 3.14 a worker would start afresh, and share nothing with its parent."""
    if sys.platform == "linux":
        multiprocessing.set_start_method("fork", force=True)


def keep_what_is_loaded() -> None:
    """No collection looks at it again, so none writes to pages that a fork shares."""
    gc.freeze()
    gc.set_threshold(_WHILE_SERVING)

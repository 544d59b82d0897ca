"""Lends threads to a kernel for one run; see `cpp/crew.h`."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from neuroenergetics.engine.layout import aligned
from neuroenergetics.engine.library import Arguments, Kernel

_HEADER_LINES, _WORDS_PER_LINE = 4, 8
_UNEVEN_CHUNKS = 16
"""For each thread, if some blocks take many more steps than others."""


@contextmanager
def crew(kernel: Kernel, arguments: Arguments, threads: int, *, even: bool) -> Iterator[None]:
    """Within this, so many threads share the kernel's work. The caller's is one of them."""
    if threads == 1:
        yield
        return
    chunks = threads if even else threads * _UNEVEN_CHUNKS
    words = aligned((_HEADER_LINES + chunks, _WORDS_PER_LINE), np.int64)
    arguments.set(crew=words, threads=threads, chunks=chunks)
    with ThreadPoolExecutor(threads - 1) as pool:
        try:
            for thread in range(1, threads):
                pool.submit(kernel.serve, arguments, thread)
            yield
        finally:
            words[0, 0] = 1  # They are dismissed.

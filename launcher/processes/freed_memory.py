"""Gives freed memory back to the system. glibc would keep it, so that a cluster stayed at the size of its peak."""

import time

import trio

_PERIOD = 1.0
_IDLE = 0.02
"""Processor seconds in a period, under which a process has nothing to do."""


async def release_when_idle() -> None:
    """Once after each spell of work. Never during one, where the pause would show in the latencies.

    For processes that are ours alone, in real time. With another C library it returns at once.
    """
    try:
        import ctypes

        trim = ctypes.CDLL(None).malloc_trim
    except (ImportError, OSError, AttributeError):
        return
    worked = True
    while True:
        began = time.process_time()
        await trio.sleep(_PERIOD)
        idle = time.process_time() - began < _IDLE
        if worked and idle:
            trim(ctypes.c_size_t(0))
        worked = not idle

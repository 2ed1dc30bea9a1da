"""Keeps a worker's memory near what its cases need."""

import ctypes
import gc

_TICKS_BETWEEN_FULL_COLLECTIONS = 60
_TICKS_BETWEEN_TRIMS = 5

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # only glibc has it, and needs it


def release(tick: int) -> None:
    # A dropped fetch is a reference cycle around a large buffer, and a steady stream allocates
    # too little to set the collector off.
    gc.collect(0 if tick % _TICKS_BETWEEN_FULL_COLLECTIONS else 2)
    # The buffers of a backlog or a recovery would stay with the process for good.
    if _trim is not None and not tick % _TICKS_BETWEEN_TRIMS:
        _trim(ctypes.c_size_t(0))

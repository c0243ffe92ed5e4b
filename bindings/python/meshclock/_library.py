# SPDX-License-Identifier: MIT OR GPL-2.0
"""The part of <meshclock/meshclock.h> that the package uses."""

from __future__ import annotations

import ctypes
import functools
import os
import weakref
from ctypes import POINTER, c_char_p, c_int, c_int64, c_uint32, c_uint64, c_void_p
from typing import Any

SONAME = "libmeshclock.so.1"


class Time(ctypes.Structure):
    _fields_ = [("time_ns", c_int64), ("earliest_ns", c_int64), ("latest_ns", c_int64),
                ("status", c_uint32)]


_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "open": (c_void_p, c_char_p),
    "close": (None, c_void_p),
    "now": (c_int, c_void_p, POINTER(Time)),
    "now_fleet_with_id": (c_int, c_void_p, POINTER(Time), POINTER(c_uint64)),
    "time_until_past": (c_int, c_void_p, c_int64, POINTER(c_int64)),
    "time_until_past_fleet": (c_int, c_void_p, c_int64, c_uint64, POINTER(c_int64)),
    "wait_until_past": (c_int, c_void_p, c_int64, c_int64),
    "wait_until_past_fleet": (c_int, c_void_p, c_int64, c_int64),
}


@functools.cache
def library() -> ctypes.CDLL:
    """Loaded at first use, so that a host without the library can still import the package."""
    try:
        loaded = ctypes.CDLL(SONAME, use_errno=True)
        for name, (result, *arguments) in _SIGNATURES.items():
            function = getattr(loaded, f"meshclock_{name}")
            function.restype, function.argtypes = result, arguments
    except (OSError, AttributeError) as error:
        raise OSError(f"cannot load {SONAME}: {error}; install libmeshclock 0.2 or later, or name "
                      "its folder in LD_LIBRARY_PATH") from None
    return loaded


class Handle:
    """Closed when the last reference goes, so never under a call in another thread."""

    def __init__(self, run_dir: str | os.PathLike[str] | None) -> None:
        name = None if run_dir is None else os.fsencode(run_dir)
        if name is not None and b"\0" in name:
            raise ValueError("the run folder's name has a null byte")
        self._as_parameter_ = c_void_p(library().meshclock_open(name))
        if not self._as_parameter_:
            code = ctypes.get_errno()
            raise OSError(code, f"cannot map meshclockd's page: {os.strerror(code)}", run_dir)
        # Daemon threads may still be reading during the exit.
        weakref.finalize(self, library().meshclock_close, self._as_parameter_).atexit = False

"""SQL on error-bounded compressed scientific arrays, without decompressing them.

``compress`` writes an HSZ file, ``sql`` and ``Session`` query it, ``xarray.open_dataset`` opens
it, and ``Table`` lends it to a session of the ``datafusion`` package.
"""

import os

from . import _native
from ._compress import compress
from ._native import VERSION as __version__
from ._result import Result
from ._session import Session, sql
from ._table import Table

__all__ = ["Result", "Session", "Table", "__version__", "compress", "sql"]

if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_native.end_idle_threads)

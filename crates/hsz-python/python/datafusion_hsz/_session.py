"""Running SQL."""

from __future__ import annotations

import os
from typing import Any, Literal, TypedDict, Unpack

from . import _native
from ._result import Result


class Options(TypedDict, total=False):
    """The settings that ``SET hsz.NAME`` changes."""

    stage: Literal["auto", "metadata", "decorrelated", "quantized", "float"]
    boundary: Literal["null", "one_sided"]
    geometry: Literal["auto", "cartesian", "index"]
    order: Literal[2, 4, 6, 8]
    earth_radius: float


def native_session(
    options: Options, threads: int | None = None, memory_limit: int | None = None
) -> _native.Session:
    for name in options.keys() - Options.__optional_keys__:
        known = ", ".join(sorted(Options.__optional_keys__))
        raise TypeError(f"there is no option {name!r}: choose from {known}")
    return _native.Session(threads, memory_limit, [(k, str(v)) for k, v in options.items()])


class Session:
    """Tables, views and settings that last from one query to the next.

    Registering a name again replaces its table. Several threads may share a session.

    Args:
        threads: The partitions of each query; one for each core by default.
        memory_limit: The working memory of all queries together, in bytes.
        options: ``stage``, ``boundary``, ``order``, ``geometry`` and ``earth_radius``.
    """

    def __init__(
        self,
        *,
        threads: int | None = None,
        memory_limit: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        self._native = native_session(options, threads, memory_limit)

    def sql(self, sql: str) -> Result:
        """Runs statements split by ``;``, and returns the result of the last.

        A last query is only checked, and runs when it is read. Any other statement runs now.
        """
        return Result(self._native.sql(sql))

    def register_hsz(self, name: str, location: str | os.PathLike[str]) -> None:
        """Makes a table of an HSZ file, a folder or a glob, local or at a URL."""
        self._native.register_hsz(name, os.path.expanduser(location))

    def register_parquet(self, name: str, location: str | os.PathLike[str]) -> None:
        """Makes a table of a Parquet file, a folder or a glob, local or at a URL."""
        self._native.register_parquet(name, os.path.expanduser(location))

    def register_table(self, name: str, table: Any) -> None:
        """Makes a table of rows in memory: from pyarrow, pandas, Polars, or a dict of columns."""
        if not hasattr(table, "__arrow_c_stream__"):
            import pyarrow as pa

            table = pa.table(table)
        self._native.register_arrow(name, table.__arrow_c_stream__())


def sql(sql: str, **options: Unpack[Options]) -> Result:
    """Runs SQL in a new ``Session``. Files are named by path: ``FROM 'run.hsz'``."""
    return Session(**options).sql(sql)

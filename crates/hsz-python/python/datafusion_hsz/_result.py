"""Reading what a query returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import pyarrow as pa

from . import _native

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import xarray as xr


class Result:
    """The rows of a query, which runs each time that they are read.

    Whatever reads Arrow streams takes it as it is: ``pyarrow.table(result)``,
    ``polars.DataFrame(result)``, or a DuckDB query that names its variable.
    """

    def __init__(self, query: _native.Query) -> None:
        self._query = query

    @property
    def schema(self) -> pa.Schema:
        """The columns, with the attributes of fields and axes as their metadata."""
        return pa.table(self._query.schema()).schema

    def __repr__(self) -> str:
        columns = ", ".join(f"{field.name}: {field.type}" for field in self.schema)
        return f"<datafusion_hsz.Result ({columns})>"

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._query.stream()

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Record batches as they are computed. Dropping the iterator stops the query."""
        for rows in self._query.cursor():
            yield from pa.table(rows).to_batches()

    def to_arrow(self) -> pa.Table:
        """All rows, without a copy."""
        return pa.table(self._query.collect())

    def to_pandas(self) -> pd.DataFrame:
        """All rows, with NaN for a NULL number."""
        return self.to_arrow().to_pandas()

    def to_polars(self) -> pl.DataFrame:
        """All rows."""
        import polars as pl

        return pl.DataFrame(self._query.collect())

    def to_xarray(self, dims: str | Sequence[str] | None = None) -> xr.Dataset:
        """The rows as a grid with ascending coordinates, and NaN where a point has no row.

        Args:
            dims: The columns that become dimensions. By default they are the axes of HSZ tables
                among the columns, in the order selected.
        """
        from ._grid import choose_dims, to_dataset

        chosen = choose_dims(self.schema, dims)
        return to_dataset(self.to_arrow(), chosen)

"""The other SQL engines, each with the uncompressed table `sim` of z, y, x, u and v."""

from collections.abc import Callable
from pathlib import Path

import datafusion
import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr
import xarray_sql
from fields import Floats

Engine = Callable[[str], pa.Table]

ROW_GROUP = 1 << 20
ON_PARQUET = ("DuckDB", "DataFusion")


def write_parquet(path: Path, u: Floats, v: Floats) -> None:
    """Lossless, with zstd, in C order so that statistics can prune along z."""
    axes = np.indices(u.shape, np.int32).reshape(3, -1)
    table = pa.table(dict(zip("zyx", axes, strict=True)) | {"u": u.ravel(), "v": v.ravel()})
    pq.write_table(table, path, ROW_GROUP, compression="zstd", use_dictionary=list("zyx"))


def connect(parquet: Path, u: Floats, v: Floats, threads: int) -> dict[str, Engine]:
    duck = duckdb.connect(config={"threads": threads})
    duck.execute("SET parquet_metadata_cache = true")
    duck.read_parquet(str(parquet)).create_view("sim")

    fusion = datafusion.SessionContext(datafusion.SessionConfig().with_target_partitions(threads))
    fusion.register_parquet("sim", parquet)

    axes = {name: np.arange(side) for name, side in zip("zyx", u.shape, strict=True)}
    dataset = xr.Dataset({"u": (list(axes), u), "v": (list(axes), v)}, axes)
    arrays = xarray_sql.XarrayContext(datafusion.SessionConfig().with_target_partitions(threads))
    arrays.from_dataset("sim", dataset, chunks={"z": max(1, ROW_GROUP // u[0].size)})
    return {
        "DuckDB": lambda query: duck.sql(query).to_arrow_table(),
        "DataFusion": lambda query: fusion.sql(query).to_arrow_table(),
        "xarray-sql": lambda query: arrays.sql(query).to_arrow_table(),
    }

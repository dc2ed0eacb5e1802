"""The right answers, from DuckDB."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from .files import RUNS, decoded, run_file
from .generator.queries import Query
from .generator.relation import Kind

Row = tuple[Any, ...]

#: How many of the rows that differ a report shows.
ROWS_SHOWN = 4


@dataclass(frozen=True)
class Answer:
    query: Query
    rows: list[Row]
    #: DuckDB's names for the types of the columns.
    types: list[str]

    def difference(self, printed: list[Row]) -> str | None:
        """How the rows that HSZ printed as JSON differ from these, if at all."""
        right, got = self._comparable(self.rows), self._comparable(printed)
        extra, missing = Counter(got) - Counter(right), Counter(right) - Counter(got)
        if extra or missing:
            return (
                f"{len(got)} rows for DuckDB's {len(right)}\n"
                f"extra: {list(extra.elements())[:ROWS_SHOWN]}\n"
                f"missing: {list(missing.elements())[:ROWS_SHOWN]}"
            )
        for number, (ours, theirs) in enumerate(zip(got, right, strict=True), 1):
            if any(ours[column] != theirs[column] for column in self.query.order):
                return f"rows out of order\nrow {number} is {ours}, and DuckDB's is {theirs}"
        return None

    def _comparable(self, rows: list[Row]) -> list[Row]:
        columns = list(zip(self.query.kinds, self.types, strict=True))
        return [
            tuple(exact(cell, *column) for cell, column in zip(row, columns, strict=True))
            for row in rows
        ]


def exact(cell: Any, kind: Kind, duckdb_type: str) -> Any:
    """The value that a cell from either engine stands for."""
    if cell is None:
        return None
    if kind is Kind.TIME and isinstance(cell, str):
        return datetime.fromisoformat(cell)
    if kind is Kind.EXTREME:
        # JSON has infinities as strings.
        return float(cell)
    if duckdb_type == "FLOAT":
        # An f32 is printed with only the digits that it takes to read it back as an f32.
        return float(np.float32(cell))
    return cell


class Oracle:
    """DuckDB, with a table of plain rows under the name of each file."""

    def __init__(self, folder: Path) -> None:
        self._duckdb = duckdb.connect(config={"threads": 1})
        runs = (f"SELECT *, {run} AS run FROM '{decoded(folder, run_file(run))}'" for run in RUNS)
        tables = {
            "runs/": " UNION ALL ".join(runs),
            # An f32 coordinate means its shortest decimal, as it does on an HSZ axis.
            "stations.parquet": "SELECT * REPLACE (CAST(CAST(lat AS TEXT) AS DOUBLE) AS lat) "
            f"FROM '{folder / 'stations.parquet'}'",
        }
        for name in ("plane.hsz", "globe.hsz", "tiled.hsz"):
            tables[name] = f"FROM '{decoded(folder, name)}'"
        for name in ("events.parquet", "empty.parquet", "regions.csv"):
            tables[name] = f"FROM '{folder / name}'"
        for name, rows in tables.items():
            self._duckdb.execute(f'CREATE TABLE "{name}" AS {rows}')

    def answer(self, query: Query) -> Answer | None:
        """The result, or None where DuckDB refuses the query."""
        sql = query.sql.replace("LEFT SEMI", "SEMI").replace("LEFT ANTI", "ANTI")
        try:
            result = self._duckdb.execute(sql)
            types = [str(column[1]) for column in result.description]
            return Answer(query, result.fetchall(), types)
        except (duckdb.NotImplementedException, duckdb.DataError):
            return None
        except duckdb.Error as error:
            # A fault inside DuckDB has no class of its own. Any other error is the generator's.
            if type(error) is duckdb.Error:
                return None
            raise

    def unoptimized_answer(self, query: Query) -> Answer | None:
        """A second opinion, as DuckDB's optimizer has faults of its own."""
        self._duckdb.execute("PRAGMA disable_optimizer")
        try:
            return self.answer(query)
        finally:
            self._duckdb.execute("PRAGMA enable_optimizer")

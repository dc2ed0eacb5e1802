"""The tables that queries read, as the generator sees them."""

from dataclasses import dataclass

from .dice import Dice, part
from .relation import Kind, Relation, Value

INTEGER, FLOAT, TEXT, TIME = Kind.INTEGER, Kind.FLOAT, Kind.TEXT, Kind.TIME


@dataclass(frozen=True)
class Table:
    sql: str
    rows: int
    #: The columns that tell the rows apart, and are never NULL.
    key: dict[str, Kind]
    others: dict[str, Kind]
    #: How often the table is chosen.
    weight: float


GRID = {"y": INTEGER, "x": INTEGER}
GLOBE = {"time": TIME, "level": FLOAT, "lat": Kind.TENTHS}
STATIONS = {**GRID, "name": TEXT, "w": FLOAT, "time": TIME, "lat": Kind.TENTHS}
REGIONS = {"name": TEXT, "lo": INTEGER, "hi": INTEGER, "w": FLOAT, "run": INTEGER}
CORNER = "(SELECT y - 254 AS y, x - 254 AS x, u FROM 'tiled.hsz' WHERE y > 253 AND x > 253)"
VALUES = "(SELECT * FROM (VALUES (1, 0, 'north'), (2, 3, NULL), (3, NULL, 'east')) v(id, x, name))"

TABLES = [
    Table("'plane.hsz'", 24, GRID, {"u": FLOAT, "v": FLOAT, "e": Kind.EXTREME}, 5),
    Table("'globe.hsz'", 30, GLOBE, {"t": FLOAT}, 3),
    Table("'runs/'", 36, {"run": INTEGER, **GRID}, {"u": FLOAT}, 3),
    Table("'tiled.hsz'", 260 * 258, GRID, {"u": FLOAT}, 0.3),
    # The points about the corner at which four tiles meet.
    Table(CORNER, 24, GRID, {"u": FLOAT}, 1),
    Table("'stations.parquet'", 14, {"id": INTEGER}, STATIONS, 4),
    Table("'events.parquet'", 400, {"id": INTEGER}, {"x": INTEGER, "name": TEXT, "w": FLOAT}, 1),
    Table("'empty.parquet'", 0, {"id": INTEGER}, {"x": INTEGER, "w": FLOAT}, 0.3),
    Table("'regions.csv'", 6, {"id": INTEGER}, REGIONS, 4),
    Table("(SELECT * FROM range(1, 3) r(x))", 2, {"x": INTEGER}, {}, 1),
    Table(VALUES, 3, {"id": INTEGER}, {"x": INTEGER, "name": TEXT}, 0.7),
]


@part
def table(dice: Dice, most_rows: int) -> Relation:
    """A table under a new alias. It has at most these rows, or else is one of the smallest."""
    most_rows = max(most_rows, 6)
    chosen = TABLES[dice.weighted({n: each.weight for n, each in enumerate(TABLES)})]
    if chosen.rows > most_rows:
        chosen = dice.pick([each for each in TABLES if 0 < each.rows <= most_rows])
    alias = dice.alias("t")

    def columns(kinds: dict[str, Kind]) -> list[Value]:
        return [Value(f"{alias}.{name}", kind, is_stored=True) for name, kind in kinds.items()]

    key = columns(chosen.key)
    return Relation(f"{chosen.sql} {alias}", key + columns(chosen.others), chosen.rows, key)

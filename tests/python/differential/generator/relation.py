"""What the generator knows of an expression and of a table."""

from dataclasses import dataclass
from enum import Enum, auto


class Kind(Enum):
    """A family of types whose members may be compared and mixed."""

    INTEGER = auto()
    #: Small multiples of 1/16, on which the sums and products of both engines are exact.
    FLOAT = auto()
    TEXT = auto()
    TIME = auto()
    #: Coordinates such as 40.1, stored as f32. They meet only each other, and are never computed on.
    TENTHS = auto()
    #: Floats that may be infinite, and so take no part in arithmetic.
    EXTREME = auto()


NUMBERS = (Kind.INTEGER, Kind.FLOAT)


@dataclass(frozen=True)
class Value:
    """An expression."""

    sql: str
    kind: Kind
    #: Whether it is a column of a file, and so small enough that a product of two is exact.
    is_stored: bool = False

    @property
    def name(self) -> str:
        """A column's name without its table."""
        return self.sql.rpartition(".")[2]


@dataclass(frozen=True)
class Relation:
    """What can stand after FROM, or a whole query."""

    sql: str
    columns: list[Value]
    #: An upper bound on the rows, which keeps joins affordable.
    rows: int
    #: Columns that tell every row from every other, where any are known.
    key: list[Value] | None = None

    def of_kind(self, *kinds: Kind) -> list[Value]:
        return [column for column in self.columns if column.kind in kinds]

"""Whole queries: SELECT, set operations, CTEs, ORDER BY and LIMIT."""

from dataclasses import dataclass, replace

from . import expressions, joins, sources, subqueries, windows
from .dice import Dice, part
from .expressions import LITERALS, mixable, widest
from .relation import Kind, Relation, Value

#: The most pairs of rows that a query may have to look at.
MOST_ROWS = 500_000
#: The most rows that are worth printing, or running a window over.
MOST_PRINTED = 20_000
#: The most rows in a subquery after FROM.
MOST_NESTED = 1_000

SET_OPERATIONS = {
    "UNION ALL": 6,
    "UNION": 3,
    "INTERSECT": 2,
    "EXCEPT": 2,
    "INTERSECT ALL": 0.5,
    "EXCEPT ALL": 0.5,
}


@dataclass(frozen=True)
class Query:
    sql: str
    kinds: list[Kind]
    #: The positions of the columns that the rows are sorted by.
    order: list[int]
    #: An upper bound on the rows that any step of it handles.
    work: int


@dataclass
class Scope:
    """What the parts of one query share."""

    #: The definitions for WITH, by name.
    ctes: dict[str, Relation]
    work: int = 0


@part
def query(dice: Dice) -> Query:
    scope = Scope({})
    for _ in range(dice.weighted({0: 8, 1: 1.5, 2: 0.5})):
        scope.ctes[dice.alias("cte")] = nested(dice, scope, MOST_NESTED, depth=0)
    body = compound(dice, scope, MOST_ROWS, depth=1)
    sql, order = body.sql, []
    if body.rows > MOST_PRINTED or dice.chance(0.25):
        order = every_column(dice, body)
        sql += order_by(dice, order) + limit(dice)
    elif dice.chance(0.25):
        order = every_column(dice, body)[: dice.pick([1, 2])]
        sql += order_by(dice, order)
    if scope.ctes:
        sql = (
            f"WITH {', '.join(f'{name} AS ({cte.sql})' for name, cte in scope.ctes.items())} {sql}"
        )
    return Query(sql, [column.kind for column in body.columns], order, scope.work)


@part
def every_column(dice: Dice, body: Relation) -> list[int]:
    """An order in which only equal rows tie, so that LIMIT has one right answer."""
    positions = list(range(len(body.columns)))
    first = dice.pick(positions)
    return positions[first:] + positions[:first]


@part
def order_by(dice: Dice, positions: list[int]) -> str:
    return " ORDER BY " + ", ".join(f"{n + 1}{dice.pick(windows.DIRECTIONS)}" for n in positions)


@part
def limit(dice: Dice) -> str:
    return f" LIMIT {dice.pick([3, 1, 10, 50])}{' OFFSET 2' if dice.chance(0.25) else ''}"


@part
def nested(dice: Dice, scope: Scope, most_rows: int, depth: int) -> Relation:
    """A query for FROM or WITH."""
    body = compound(dice, scope, min(most_rows, MOST_NESTED), depth)
    if dice.chance(0.15):
        return replace(body, sql=body.sql + order_by(dice, every_column(dice, body)) + limit(dice))
    return body


@part
def compound(dice: Dice, scope: Scope, most_rows: int, depth: int) -> Relation:
    """A SELECT, or a set operation on several, whose columns may differ in type."""
    result = select(dice, scope, most_rows, depth)
    kinds = [column.kind for column in result.columns]
    # An f32 coordinate is another number once it is widened, so it stays out of unions.
    if Kind.TENTHS in kinds:
        return result
    for count in range(dice.weighted({0: 8, 1: 1.6, 2: 0.4})):
        other = select_like(dice, scope, kinds, min(most_rows, MOST_NESTED))
        first = f"({result.sql})" if count else result.sql
        pairs = zip(result.columns, other.columns, strict=True)
        result = Relation(
            f"{first} {dice.weighted(SET_OPERATIONS)} {other.sql}",
            [Value(ours.sql, widest(ours, theirs)) for ours, theirs in pairs],
            result.rows + other.rows,
        )
    return result


@part
def select(dice: Dice, scope: Scope, most_rows: int, depth: int) -> Relation:
    source = from_where(dice, scope, most_rows, depth)
    if dice.chance(0.4):
        return grouped(dice, source)
    values = dice.several(3, lambda: expressions.any_value(dice, source))
    if dice.chance(0.2):
        values.append(expressions.literal(dice, dice.pick(list(LITERALS))))
    if source.rows <= MOST_PRINTED and dice.chance(0.3):
        values += dice.several(2, lambda: windows.window(dice, source))
    if dice.chance(0.1):
        values.append(subqueries.scalar(dice, source, most_rows // (source.rows + 1)))
    return projection(values, source, "SELECT DISTINCT" if dice.chance(0.1) else "SELECT")


@part
def select_like(dice: Dice, scope: Scope, kinds: list[Kind], most_rows: int) -> Relation:
    """A SELECT whose columns mix with these kinds."""
    source = from_where(dice, scope, most_rows, depth=0)

    def like(kind: Kind) -> Value:
        if kind in LITERALS and not dice.chance(0.05):
            return expressions.value(dice, source, kind, 1)
        return dice.pick([*source.of_kind(*mixable(kind)), Value("NULL", kind)])

    return projection([like(kind) for kind in kinds], source)


@part
def grouped(dice: Dice, source: Relation) -> Relation:
    keys = dice.several(2, lambda: expressions.any_value(dice, source)) if dice.chance(0.7) else []
    # A number alone in GROUP BY would be taken for a position.
    keys = [key for key in dict.fromkeys(keys) if any(c.sql in key.sql for c in source.columns)]
    tail = ""
    if keys:
        listed = ", ".join(key.sql for key in keys)
        can_roll_up = all(key in source.columns for key in keys)
        tail = f" GROUP BY {f'ROLLUP ({listed})' if can_roll_up and dice.chance(0.1) else listed}"
        if dice.chance(0.15):
            tail += f" HAVING count({dice.pick(source.columns).sql}) > {dice.pick('102')}"
    values = keys + dice.several(3, lambda: expressions.aggregate(dice, source))
    result = projection(values, source)
    return replace(result, sql=result.sql + tail, rows=source.rows + 1 if keys else 1)


def projection(values: list[Value], source: Relation, verb: str = "SELECT") -> Relation:
    columns = [Value(f"c{n}", value.kind) for n, value in enumerate(values, 1)]
    listed = ", ".join(f"{value.sql} AS c{n}" for n, value in enumerate(values, 1))
    return Relation(f"{verb} {listed} FROM {source.sql}", columns, source.rows)


@part
def from_where(dice: Dice, scope: Scope, most_rows: int, depth: int) -> Relation:
    """One to three tables, joined and filtered."""
    source = from_item(dice, scope, most_rows, depth)
    for probability in (0.7, 0.35):
        room = most_rows // (source.rows + 1)
        if room > 1 and dice.chance(probability):
            source = joined(dice, scope, source, room, depth)
    scope.work = max(scope.work, source.rows)
    terms = [expressions.condition(dice, source)] if dice.chance(0.35) else []
    if dice.chance(0.2):
        terms.append(subqueries.condition(dice, source, most_rows // (source.rows + 1)))
    return replace(source, sql=source.sql + subqueries.where(terms))


@part
def joined(dice: Dice, scope: Scope, left: Relation, most_rows: int, depth: int) -> Relation:
    right = from_item(dice, scope, most_rows, depth)
    result = joins.join(dice, left, right)
    # A merged column of USING has no table, so a namesake that joins later makes it ambiguous.
    names = [column.name for column in result.columns]
    columns = [c for c in result.columns if "." in c.sql or names.count(c.name) == 1]
    return replace(result, columns=columns)


@part
def from_item(dice: Dice, scope: Scope, most_rows: int, depth: int) -> Relation:
    ctes = [name for name, cte in scope.ctes.items() if cte.rows <= most_rows]
    if ctes and dice.chance(0.6):
        sql = dice.pick(ctes)
        rows = scope.ctes[sql]
    elif depth > 0 and dice.chance(0.2):
        rows = nested(dice, scope, most_rows, depth - 1)
        sql = f"({rows.sql})"
    else:
        return sources.table(dice, most_rows)
    alias = dice.alias("s")
    columns = [Value(f"{alias}.{column.sql}", column.kind) for column in rows.columns]
    return Relation(f"{sql} {alias}", columns, rows.rows)

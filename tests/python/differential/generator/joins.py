"""Joins, and their conditions."""

from dataclasses import replace

from . import expressions
from .dice import Dice, part
from .expressions import COMPARISONS, LITERALS, mixable
from .relation import NUMBERS, Kind, Relation, Value

TYPES = {
    "JOIN": 8,
    "LEFT JOIN": 6,
    "RIGHT JOIN": 3,
    "FULL JOIN": 3,
    "CROSS JOIN": 3,
    "LEFT SEMI JOIN": 1,
    "LEFT ANTI JOIN": 1,
}


@part
def join(dice: Dice, left: Relation, right: Relation) -> Relation:
    how = dice.weighted(TYPES)
    sql = f"{left.sql} {how} {right.sql}"
    key = left.key + right.key if left.key and right.key else None
    # The unmatched rows of an outer join come on top of the pairs.
    both = Relation(sql, left.columns + right.columns, (left.rows + 1) * (right.rows + 1), key)
    if how == "CROSS JOIN":
        return both
    if how in ("LEFT SEMI JOIN", "LEFT ANTI JOIN"):
        return replace(left, sql=f"{sql} ON {on(dice, left, right)}")
    if (names := shared_names(left, right)) and dice.chance(0.25):
        names = list(dict.fromkeys(dice.several(2, lambda: dice.pick(names))))
        return using(both, names)
    return replace(both, sql=f"{sql} ON {on(dice, left, right)}")


def shared_names(left: Relation, right: Relation) -> list[str]:
    """The names that USING can take: those of exactly one column on each side."""

    def unique(side: Relation) -> dict[str, Kind]:
        names = [column.name for column in side.columns]
        return {c.name: c.kind for c in side.columns if names.count(c.name) == 1}

    theirs = unique(right)
    return [name for name, kind in unique(left).items() if theirs.get(name) is kind]


def using(both: Relation, names: list[str]) -> Relation:
    """The join on these names, whose merged columns then go without a table."""
    merged = {c.name: Value(c.name, c.kind) for c in both.columns if c.name in names}
    columns = [*merged.values(), *(c for c in both.columns if c.name not in names)]
    return Relation(f"{both.sql} USING ({', '.join(names)})", columns, both.rows)


@part
def on(dice: Dice, left: Relation, right: Relation) -> str:
    terms = dice.several(2, lambda: link(dice, left, right))
    if dice.chance(0.35):
        terms.append(restriction(dice, dice.pick([right, left])))
    return (" OR " if dice.chance(0.06) else " AND ").join(terms)


@part
def restriction(dice: Dice, side: Relation) -> str:
    """A condition on one side. Most fix a column, which an optimizer then takes for a constant."""
    subject = dice.pick(side.columns)
    if subject.kind in LITERALS and not dice.chance(0.4):
        return f"{subject.sql} = {dice.pick(LITERALS[subject.kind])}"
    return expressions.condition(dice, side, 1)


@part
def pair(dice: Dice, left: Relation, right: Relation) -> tuple[Value, Value]:
    """A value from each side that can be compared, and mostly namesakes, which match often."""
    pairs = [(a, b) for a in left.columns for b in right.of_kind(*mixable(a.kind))]
    namesakes = [(a, b) for a, b in pairs if a.name == b.name]
    if namesakes and not dice.chance(0.4):
        return dice.pick(namesakes)
    if pairs:
        return dice.pick(pairs)
    return expressions.column(dice, left, *NUMBERS), expressions.column(dice, right, *NUMBERS)


@part
def link(dice: Dice, left: Relation, right: Relation) -> str:
    """A condition that names both sides."""
    a, b = pair(dice, left, right)
    form = dice.weighted({"equal": 6, "offset": 2, "span": 3, "range": 2, "order": 1, "null": 0.5})
    if form == "order":
        return f"{a.sql} {dice.pick(COMPARISONS[1:])} {b.sql}"
    if form == "null":
        return f"({a.sql} IS NOT DISTINCT FROM {b.sql})"
    if a.kind in NUMBERS:
        match form:
            case "offset":
                return f"{a.sql} + {dice.pick(['1', '-1', '2'])} = {b.sql}"
            case "span":
                # Where the left side is a join, this sum may take its terms from two tables.
                other = expressions.column(dice, left, Kind.INTEGER)
                wrap = " % 4" if a.kind is Kind.INTEGER and dice.chance(0.5) else ""
                return f"{b.sql} = ({a.sql} + {other.sql}){wrap}"
            case "range":
                high = expressions.column(dice, right, *NUMBERS)
                return f"{a.sql} BETWEEN {b.sql} AND {high.sql} + 1"
    return f"{a.sql} = {b.sql}"

"""Window functions. Those that can tell tied rows apart are ordered by a key as well."""

from . import expressions
from .dice import Dice, part
from .relation import Kind, Relation, Value

DIRECTIONS = ["", " DESC", " NULLS FIRST", " DESC NULLS FIRST"]
STARTS = ["UNBOUNDED PRECEDING", "2 PRECEDING", "1 PRECEDING", "CURRENT ROW"]
ENDS = ["CURRENT ROW", "1 FOLLOWING", "3 FOLLOWING", "UNBOUNDED FOLLOWING"]


@part
def window(dice: Dice, source: Relation) -> Value:
    partition = f"PARTITION BY {dice.pick(source.columns).sql} " if dice.chance(0.5) else ""
    lead = dice.pick(source.columns)
    order = f"ORDER BY {lead.sql}{dice.pick(DIRECTIONS)}"
    if source.key and dice.chance(0.55):
        rest = "".join(f", {column.sql}" for column in source.key if column != lead)
        return by_position(dice, source, partition + order + rest)
    match dice.pick(["whole", "running", "rank", "frame"]):
        case "running":
            return expressions.aggregate(dice, source, f" OVER ({partition}{order})")
        case "rank":
            function = dice.pick(["rank", "dense_rank"])
            return Value(f"{function}() OVER ({partition}{order})", Kind.INTEGER)
        case "frame":
            unit = "RANGE" if lead.kind is Kind.INTEGER and dice.chance(0.6) else "GROUPS"
            over = f" OVER ({partition}{order} {frame(dice, unit)})"
            return expressions.aggregate(dice, source, over)
    return expressions.aggregate(dice, source, f" OVER ({partition.strip()})")


@part
def frame(dice: Dice, unit: str) -> str:
    if dice.chance(0.15):
        # These frames are empty at one end of a partition.
        bounds = dice.pick(["3 PRECEDING AND 1 PRECEDING", "1 FOLLOWING AND 2 FOLLOWING"])
        return f"{unit} BETWEEN {bounds}"
    return f"{unit} BETWEEN {dice.pick(STARTS)} AND {dice.pick(ENDS)}"


@part
def by_position(dice: Dice, source: Relation, order: str) -> Value:
    """A function of the rows' positions in `order`, which has no ties."""
    argument = expressions.any_value(dice, source)
    nulls = " IGNORE NULLS" if dice.chance(0.4) else ""
    framed = f" OVER ({order} {frame(dice, 'ROWS')})"
    match dice.pick(["number", "neighbour", "neighbour", "member", "aggregate"]):
        case "neighbour":
            call = f"{dice.pick(['lag', 'lead'])}({argument.sql}{dice.pick(['', ', 2'])}{nulls})"
            return Value(f"{call} OVER ({order})", argument.kind)
        case "member":
            form = dice.pick(["first_value({}{})", "last_value({}{})", "nth_value({}, 2{})"])
            return Value(form.format(argument.sql, nulls) + framed, argument.kind)
        case "aggregate":
            return expressions.aggregate(dice, source, framed)
    return Value(f"{dice.pick(['row_number()', 'ntile(3)'])} OVER ({order})", Kind.INTEGER)

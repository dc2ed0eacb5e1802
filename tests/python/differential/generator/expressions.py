"""Scalar expressions, conditions and aggregates.

The dialects differ on division, on decimal literals, on -0.0 and in rounding, so none of these is
generated: float literals have an exponent, nothing is negated, and factors are never negative.
"""

from .dice import Dice, part
from .relation import NUMBERS, Kind, Relation, Value

COMPARISONS = ["=", "<", "<=", ">", ">=", "<>"]

LITERALS = {
    Kind.INTEGER: ["1", "0", "2", "3", "5", "-1"],
    Kind.FLOAT: ["1.5e0", "0e0", "0.25e0", "2e0", "-2.5e0", "CAST(3.75 AS FLOAT)"],
    Kind.TEXT: ["'north'", "'east'", "'Arctic'", "'none'"],
    Kind.TIME: ["TIMESTAMP '2020-01-31 00:00:00'", "TIMESTAMP '2020-02-01 12:00:00'"],
}


def mixable(kind: Kind) -> tuple[Kind, ...]:
    """The kinds that may share a comparison, a CASE or a UNION with this one."""
    return NUMBERS if kind in NUMBERS else (kind,)


def widest(*values: Value) -> Kind:
    return Kind.FLOAT if any(value.kind is Kind.FLOAT for value in values) else values[0].kind


@part
def literal(dice: Dice, kind: Kind) -> Value:
    kind = dice.pick(mixable(kind))
    return Value(dice.pick(LITERALS[kind]), kind)


@part
def column(dice: Dice, source: Relation, *kinds: Kind) -> Value:
    """A column of one of these kinds, or a literal where there is none."""
    columns = source.of_kind(*kinds)
    return dice.pick(columns) if columns else Value(dice.pick(LITERALS[kinds[0]]), kinds[0])


@part
def any_value(dice: Dice, source: Relation) -> Value:
    """Mostly a column, and otherwise something computed."""
    chosen = dice.pick(source.columns)
    if chosen.kind in LITERALS and dice.chance(0.35):
        return value(dice, source, chosen.kind)
    return chosen


@part
def value(dice: Dice, source: Relation, kind: Kind, depth: int = 2) -> Value:
    """An expression that mixes with `kind`, which must be one that has literals."""

    def operand() -> Value:
        return value(dice, source, kind, depth - 1)

    if depth == 0 or not dice.chance(0.5):
        return literal(dice, kind) if dice.chance(0.15) else column(dice, source, *mixable(kind))
    match dice.weighted({"computed": 5, "case": 3, "coalesce": 1, "nullif": 0.5}):
        case "case":
            test, then = condition(dice, source, depth - 1), operand()
            if dice.chance(0.8):
                other = operand()
                sql = f"CASE WHEN {test} THEN {then.sql} ELSE {other.sql} END"
                return Value(sql, widest(then, other))
            return Value(f"CASE WHEN {test} THEN {then.sql} END", then.kind)
        case "coalesce":
            first, second = operand(), operand()
            return Value(f"coalesce({first.sql}, {second.sql})", widest(first, second))
        case "nullif":
            first, second = operand(), literal(dice, kind)
            return Value(f"nullif({first.sql}, {second.sql})", widest(first, second))
    if kind in NUMBERS:
        return arithmetic(dice, source, operand())
    if kind is Kind.TEXT:
        return Value(dice.pick(["upper({})", "({} || '!')"]).format(operand().sql), kind)
    form = dice.pick(["({} + INTERVAL '1 day')", "date_trunc('month', CAST({} AS TIMESTAMP))"])
    return Value(form.format(operand().sql), kind)


@part
def arithmetic(dice: Dice, source: Relation, first: Value) -> Value:
    second = column(dice, source, *NUMBERS)
    match dice.pick(["offset", "sum", "scale", "abs", "remainder", "product", "floor", "date"]):
        case "sum":
            return Value(f"({first.sql} {dice.pick('+-')} {second.sql})", widest(first, second))
        case "scale":
            return Value(f"({first.sql} * 2)", first.kind)
        case "abs":
            return Value(f"abs({first.sql})", first.kind)
        case "remainder" if first.kind is Kind.INTEGER:
            return Value(f"({first.sql} % {dice.pick('234')})", first.kind)
        case "product" if first.is_stored and second.is_stored:
            return Value(f"(abs({first.sql}) * abs({second.sql}))", widest(first, second))
        case "floor":
            return Value(f"CAST(floor({first.sql}) AS BIGINT)", Kind.INTEGER)
        case "date" if times := source.of_kind(Kind.TIME):
            field = dice.pick(["day", "month", "hour"])
            return Value(f"date_part('{field}', {dice.pick(times).sql})", Kind.INTEGER)
    offset = literal(dice, first.kind)
    return Value(f"({first.sql} + {offset.sql})", widest(first, offset))


@part
def condition(dice: Dice, source: Relation, depth: int = 2) -> str:
    if depth > 0 and dice.chance(0.25):
        form = dice.pick(["({} OR {})", "({} AND {})", "NOT ({} AND {})"])
        return form.format(condition(dice, source, depth - 1), condition(dice, source, depth - 1))
    subject = dice.pick(source.columns)
    kind = subject.kind
    if kind not in LITERALS or dice.chance(0.12):
        return f"{subject.sql} IS {dice.pick(['NOT NULL', 'NULL'])}"
    if depth > 0 and dice.chance(0.25):
        subject = value(dice, source, kind, depth)

    def constant() -> str:
        return literal(dice, kind).sql

    match dice.weighted({"constant": 5, "column": 2, "between": 1, "list": 1, "distinct": 0.5}):
        case "column":
            other = column(dice, source, *mixable(kind))
            return f"{subject.sql} {dice.pick(COMPARISONS)} {other.sql}"
        case "between":
            return f"{subject.sql} {dice.pick(['', 'NOT '])}BETWEEN {constant()} AND {constant()}"
        case "list":
            items = dice.several(5, constant) + (["NULL"] if dice.chance(0.1) else [])
            return f"{subject.sql} {dice.pick(['', 'NOT '])}IN ({', '.join(items)})"
        case "distinct":
            return f"({subject.sql} IS {dice.pick(['', 'NOT '])}DISTINCT FROM {constant()})"
    return f"{subject.sql} {dice.pick(COMPARISONS)} {constant()}"


@part
def aggregate(dice: Dice, source: Relation, over: str = "") -> Value:
    """A call of an aggregate, or of a window function where `over` is its clause."""
    clauses = f" FILTER (WHERE {condition(dice, source, 1)})" if dice.chance(0.2) else ""
    clauses += over
    function = dice.pick(["rows", "count", "sum", "sum", "min", "max", "avg", "distinct"])
    if function == "rows":
        return Value(f"count(*){clauses}", Kind.INTEGER)
    if function == "sum":
        term = value(dice, source, Kind.INTEGER)
        total = f"sum({term.sql}){clauses}"
        if term.kind is Kind.FLOAT and not over:
            # A sum that the scan takes from a tile's mean is right only to rounding.
            total = f"(CAST(round({total} * 16) AS BIGINT) * 0.0625e0)"
        return Value(total, term.kind)
    if function == "avg":
        # A mean is rounded. Times the count, in sixteenths, it is a whole number again.
        term = value(dice, source, Kind.INTEGER)
        total = f"avg({term.sql}){clauses} * count({term.sql}){clauses}"
        return Value(f"CAST(round({total} * 16) AS BIGINT)", Kind.INTEGER)
    argument = any_value(dice, source)
    if function in ("min", "max"):
        return Value(f"{function}({argument.sql}){clauses}", argument.kind)
    distinct = "DISTINCT " if function == "distinct" and not over else ""
    return Value(f"count({distinct}{argument.sql}){clauses}", Kind.INTEGER)

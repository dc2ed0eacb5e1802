"""Subqueries in expressions: scalar, IN and EXISTS, correlated or not."""

from . import expressions, joins, sources
from .dice import Dice, part
from .expressions import COMPARISONS, LITERALS
from .relation import Relation, Value


def where(terms: list[str]) -> str:
    return f" WHERE {' AND '.join(terms)}" if terms else ""


def correlatable(outer: Relation) -> Relation:
    """The columns that have a table's name, so that none of the subquery's own can hide them."""
    columns = [column for column in outer.columns if "." in column.sql]
    return Relation(outer.sql, columns, outer.rows)


@part
def scalar(dice: Dice, outer: Relation, most_rows: int) -> Value:
    inner = sources.table(dice, most_rows)
    terms = [expressions.condition(dice, inner, 1)] if dice.chance(0.4) else []
    if dice.chance(0.5):
        # DataFusion correlates a scalar subquery only by equalities.
        theirs, ours = joins.pair(dice, correlatable(outer), inner)
        terms.append(f"{ours.sql} = {theirs.sql}")
    elif dice.chance(0.3):
        chosen = dice.pick(inner.columns)
        rows = f"SELECT {chosen.sql} FROM {inner.sql}{where(terms)}"
        return Value(f"({rows} ORDER BY 1{dice.pick(['', ' DESC'])} LIMIT 1)", chosen.kind)
    result = expressions.aggregate(dice, inner)
    return Value(f"(SELECT {result.sql} FROM {inner.sql}{where(terms)})", result.kind)


@part
def condition(dice: Dice, outer: Relation, most_rows: int) -> str:
    form = dice.pick(["EXISTS", "NOT EXISTS", "IN", "NOT IN", "scalar"])
    if form == "scalar":
        result = scalar(dice, outer, most_rows)
        if result.kind not in LITERALS:
            return f"{result.sql} IS NULL"
        subject = expressions.value(dice, outer, result.kind, 1)
        return f"{subject.sql} {dice.pick(COMPARISONS)} {result.sql}"

    inner = sources.table(dice, most_rows)
    terms = [expressions.condition(dice, inner, 1)] if dice.chance(0.5) else []
    if dice.chance(0.85 if form.endswith("EXISTS") else 0.3):
        terms += dice.several(2, lambda: joins.link(dice, correlatable(outer), inner))
    rows = f"FROM {inner.sql}{where(terms)}"
    if form.endswith("EXISTS"):
        test = f"{form} (SELECT 1 {rows})"
    else:
        subject, member = joins.pair(dice, outer, inner)
        test = f"{subject.sql} {form} (SELECT {member.sql} {rows})"
    return f"({test} OR {expressions.condition(dice, outer, 0)})" if dice.chance(0.2) else test

"""A case: the query and the settings that a seed stands for."""

import shlex
from dataclasses import dataclass

from .generator.dice import Dice, part
from .generator.queries import Query, query

#: Queries that handle more rows than this keep large batches, or they would take too long.
MOST_ROWS_IN_SMALL_BATCHES = 20_000

#: Settings under which small tables are planned as large ones are: scans are cut into parts, and
#: both sides of a hash join are partitioned.
AS_IF_LARGE = (
    "SET datafusion.optimizer.repartition_file_min_size = 1",
    "SET datafusion.optimizer.hash_join_single_partition_threshold = 0",
    "SET datafusion.optimizer.hash_join_single_partition_threshold_rows = 0",
)


@dataclass(frozen=True)
class Resources:
    """The settings that last as long as a process does."""

    threads: int
    memory_limit: str | None


@dataclass(frozen=True)
class Case:
    seed: int
    query: Query
    resources: Resources
    #: The SET statements that go before the query.
    settings: tuple[str, ...]

    @property
    def script(self) -> str:
        return "".join(f"{statement};\n" for statement in (*self.settings, self.query.sql))

    def as_shell(self, command: list[str]) -> str:
        return f"{shlex.join(command)} -f /dev/stdin <<'SQL'\n{self.script}SQL"


def make_case(dice: Dice) -> Case:
    resources = Resources(
        threads=dice.pick([1, 4]),
        memory_limit=dice.weighted({None: 8, "4M": 1, "200K": 0.7, "20K": 0.3}),
    )
    made = query(dice)
    return Case(dice.seed, made, resources, settings(dice, made, resources))


@part
def settings(dice: Dice, made: Query, resources: Resources) -> tuple[str, ...]:
    chosen = []
    if made.work <= MOST_ROWS_IN_SMALL_BATCHES and dice.chance(0.5):
        chosen.append(f"SET datafusion.execution.batch_size = {dice.pick([7, 2, 32])}")
    if dice.chance(0.3):
        chosen += AS_IF_LARGE
    if dice.chance(0.3):
        # This is the default in one process. A cluster otherwise sorts and merges.
        chosen.append("SET datafusion.optimizer.prefer_hash_join = true")
    if resources.memory_limit and dice.chance(0.8):
        # A sort sets aside 10 MB by default, and would fail before it had a chance to spill.
        chosen.append("SET datafusion.execution.sort_spill_reservation_bytes = 4096")
    return tuple(chosen)


def undo(setting: str) -> str:
    """The statement that takes back a SET."""
    return f"RESET {setting.split()[1]}"

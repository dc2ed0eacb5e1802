"""Judges what HSZ made of a case."""

import re
from dataclasses import dataclass
from enum import Enum

from .cases import Case
from .engine import Failure
from .oracle import Oracle, Row

#: Valid SQL that HSZ may refuse. Any other error is a finding.
REFUSALS: tuple[str, ...] = ()


class Verdict(Enum):
    SAME = "same rows"
    BOTH_EMPTY = "no rows in either"
    OUT_OF_MEMORY = "stopped by --memory-limit"
    REFUSED = "refused as unsupported"
    NO_ORACLE = "no answer from DuckDB"
    WRONG = "WRONG ROWS"
    ERROR = "ERROR"
    CRASH = "PANIC OR HANG"


@dataclass(frozen=True)
class Judgement:
    case: Case
    verdict: Verdict
    detail: str = ""

    @property
    def is_finding(self) -> bool:
        return self.verdict in (Verdict.WRONG, Verdict.ERROR, Verdict.CRASH)

    @property
    def symptom(self) -> str:
        """What findings of one cause tend to share: the start of the message, without names."""
        if self.verdict is Verdict.WRONG:
            return "wrong rows"
        words = re.findall(r"(?<![\w.'\"])[A-Za-z_]{3,}(?![\w.'\"(])", self.detail)
        return " ".join(words[:10])


def judge(case: Case, outcome: list[Row] | Failure, oracle: Oracle) -> Judgement:
    if isinstance(outcome, Failure) and not outcome.is_clean:
        return Judgement(case, Verdict.CRASH, outcome.message)
    if (answer := oracle.answer(case.query)) is None:
        return Judgement(case, Verdict.NO_ORACLE)
    if isinstance(outcome, Failure):
        message = re.sub(r"^error: .*?statement at line \d+: ", "", outcome.message)
        if case.resources.memory_limit and "--memory-limit" in message:
            return Judgement(case, Verdict.OUT_OF_MEMORY)
        is_refusal = any(refusal in message for refusal in REFUSALS)
        return Judgement(case, Verdict.REFUSED if is_refusal else Verdict.ERROR, message)
    if (difference := answer.difference(outcome)) is None:
        return Judgement(case, Verdict.SAME if outcome else Verdict.BOTH_EMPTY)
    second = oracle.unoptimized_answer(case.query)
    if second is not None and second.difference(outcome) is None:
        return Judgement(case, Verdict.NO_ORACLE)
    return Judgement(case, Verdict.WRONG, difference)

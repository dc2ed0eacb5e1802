"""Tries seeds, and shrinks the cases that fail."""

import textwrap
from collections.abc import Iterable

from .cases import Case, make_case
from .engine import Engine
from .generator.dice import Dice
from .oracle import Oracle
from .verdicts import Judgement, Verdict, judge

#: An error may quote a whole plan.
LONGEST_DETAIL = 600


class Search:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._oracle = Oracle(engine.folder)

    def try_seeds(self, seeds: Iterable[int]) -> list[Judgement]:
        return self._try([make_case(Dice(seed)) for seed in seeds])

    def _try(self, cases: list[Case]) -> list[Judgement]:
        return [judge(case, outcome, self._oracle) for case, outcome in self._engine.run(cases)]

    def shrink(self, finding: Judgement) -> Judgement:
        """Makes one choice after another simple, wherever the symptom stays."""
        if finding.verdict is Verdict.CRASH and finding.detail.startswith("no answer"):
            # Each step would wait for the hang anew.
            return finding
        dice = Dice(finding.case.seed)
        make_case(dice)
        tried: set[str] = set()
        while choice := next((name for name in dice.loose if name not in tried), None):
            tried.add(choice)
            simpler = Dice(dice.seed, dice.pinned | {choice})
            case = make_case(simpler)
            if len(case.script) > len(finding.case.script) or case == finding.case:
                continue
            [judgement] = self._try([case])
            if judgement.is_finding and judgement.symptom == finding.symptom:
                dice, finding = simpler, judgement
        return finding

    def report(self, finding: Judgement) -> str:
        """A shell script that repeats the finding in the folder of the files."""
        case = finding.case
        heading = f"seed {case.seed}: {finding.verdict.value}: {finding.detail[:LONGEST_DETAIL]}"
        command = self._engine.command(case.resources)
        return f"{textwrap.indent(heading, '# ')}\n{case.as_shell(command)}\n"

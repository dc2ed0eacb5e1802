"""The quick mode: a fixed set of seeds, in one process and on a cluster."""

import os
from collections import Counter
from pathlib import Path

import pytest

from .cases import Case, Resources
from .engine import Engine, Failure
from .files import write_files
from .generator.queries import Query
from .generator.relation import Kind
from .oracle import Oracle
from .search import Search
from .verdicts import Verdict, judge

HSZ = Path(os.environ["HSZ_BIN"]).resolve()
CLUSTER = HSZ.with_name("hsz-cluster")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("differential")
    write_files(folder, HSZ)
    return folder


def assert_agrees(engine, seeds):
    search = Search(engine)
    judgements = search.try_seeds(seeds)
    reports = [search.report(judgement) for judgement in judgements if judgement.is_finding]
    assert not reports, "\n".join(reports)
    # Empty results and refusals prove little, so they must not become the rule.
    verdicts = Counter(judgement.verdict for judgement in judgements)
    assert verdicts[Verdict.SAME] > len(seeds) / 2, verdicts


def test_one_process_agrees_with_duckdb(folder):
    assert_agrees(Engine(HSZ, folder), range(600))


#: Seeds that the long mode found DataFusion to answer wrongly, or to fail on.
HARD_SEEDS = [370, 6386, 6968, 7246, 7618, 8489, 8801, 11767, 12229, 13907, 20278, 20494, 23610]
HARD_SEEDS += [23832, 24325, 25088, 28359, 28972, 29456, 30165, 31945, 44334, 46888, 47475]


def test_the_hard_seeds_agree_with_duckdb(folder):
    assert_agrees(Engine(HSZ, folder), HARD_SEEDS)


def test_a_cluster_agrees_with_duckdb(folder, scheduler):
    assert_agrees(Engine(CLUSTER, folder, scheduler), range(1000, 1080))


def case(sql, memory_limit=None):
    query = Query(sql, [Kind.FLOAT], order=[0], work=1)
    return Case(0, query, Resources(1, memory_limit), settings=())


@pytest.mark.parametrize(
    ("outcome", "memory_limit", "verdict"),
    [
        ([(0.25,), (1.5,), (1.5,)], None, Verdict.SAME),
        ([(0.25,), (1.5,)], None, Verdict.WRONG),
        ([(1.5,), (0.25,), (1.5,)], None, Verdict.WRONG),
        ([(0.25,), (1.5,), (1.5000000000000002,)], None, Verdict.WRONG),
        ([(0.25,), (1.5,), (None,)], None, Verdict.WRONG),
        (Failure("raise --memory-limit", is_clean=True), "4M", Verdict.OUT_OF_MEMORY),
        (Failure("raise --memory-limit", is_clean=True), None, Verdict.ERROR),
        (Failure("resources exhausted", is_clean=True), "4M", Verdict.ERROR),
        (Failure("panicked near --memory-limit", is_clean=False), "4M", Verdict.CRASH),
    ],
)
def test_every_difference_is_a_finding(outcome, memory_limit, verdict, folder):
    sql = "SELECT w FROM 'regions.csv' WHERE id IN (1, 3, 6) ORDER BY 1"
    assert judge(case(sql, memory_limit), outcome, Oracle(folder)).verdict is verdict


def test_the_cases_after_an_error_still_run(folder):
    cases = [case("SELECT 1"), case("SELECT nothing"), case("SELECT 3")]
    first, second, third = (outcome for _, outcome in Engine(HSZ, folder).run(cases))
    assert (first, third) == ([(1,)], [(3,)])
    assert second.is_clean and "nothing" in second.message

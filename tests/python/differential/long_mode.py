"""The long mode: compares many generated queries with DuckDB, and prints those that differ."""

import argparse
import functools
import multiprocessing
import os
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from .engine import Engine
from .files import write_files
from .search import Search
from .verdicts import Judgement, Verdict

#: A worker takes this many seeds at a time, which share a few processes of `hsz`.
SEEDS_IN_A_TASK = 250


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m differential", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=0, help="the first seed (default: 0)")
    add("--count", type=int, default=50_000, help="how many queries (default: 50000)")
    add("--workers", type=int, default=os.cpu_count(), help="default: one for each core")
    add("--shrink", type=int, default=10, metavar="N", help="shrink N findings of each symptom")
    add("--files", type=Path, metavar="DIR", help="keep the tables here, to repeat findings")
    add("--scheduler", metavar="HOST:PORT", help="query this cluster, with `hsz-cluster`")
    if "HSZ_BIN" not in os.environ:
        parser.error("set HSZ_BIN to the path of the hsz binary")
    return parser.parse_args()


@functools.cache
def search(engine: Engine) -> Search:
    """The one search of a worker process."""
    return Search(engine)


def try_seeds(engine: Engine, seeds: range) -> list[Judgement]:
    return search(engine).try_seeds(seeds)


def shrink(engine: Engine, finding: Judgement) -> Judgement:
    return search(engine).shrink(finding)


def run(engine: Engine, seeds: range, workers: int, shrunk_of_each: int) -> int:
    """Prints the findings and a summary, and returns the number of findings."""
    verdicts: Counter[Verdict] = Counter()
    symptoms: Counter[str] = Counter()
    tasks = [seeds[n : n + SEEDS_IN_A_TASK] for n in range(0, len(seeds), SEEDS_IN_A_TASK)]
    to_shrink = []
    # DuckDB's threads would not survive a fork.
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for judgements in pool.map(functools.partial(try_seeds, engine), tasks):
            verdicts.update(judgement.verdict for judgement in judgements)
            for finding in (judgement for judgement in judgements if judgement.is_finding):
                symptoms[finding.symptom] += 1
                if symptoms[finding.symptom] <= shrunk_of_each:
                    to_shrink.append(finding)
                else:
                    print(search(engine).report(finding), flush=True)
            print(f"{verdicts.total()} queries, {symptoms.total()} findings", file=sys.stderr)
        if to_shrink:
            print("# Shrunk findings:\n")
        for finding in pool.map(functools.partial(shrink, engine), to_shrink):
            print(search(engine).report(finding), flush=True)

    print(f"# Seeds {seeds.start} to {seeds.stop - 1}:")
    for verdict in Verdict:
        print(f"# {verdicts[verdict]:8} {verdict.value}")
    if symptoms:
        print("# Findings by symptom:")
    for symptom, count in symptoms.most_common():
        print(f"# {count:8} {symptom}")
    return symptoms.total()


def main() -> int:
    arguments = parse_arguments()
    hsz = Path(os.environ["HSZ_BIN"]).resolve()
    binary = hsz.with_name("hsz-cluster") if arguments.scheduler else hsz
    seeds = range(arguments.seed, arguments.seed + arguments.count)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.files or Path(scratch)).resolve()
        write_files(folder, hsz)
        engine = Engine(binary, folder, arguments.scheduler)
        return 1 if run(engine, seeds, arguments.workers, arguments.shrink) else 0

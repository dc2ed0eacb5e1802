"""Runs cases through `hsz sql` or `hsz-cluster sql`, many in each process."""

import json
import os
import select
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from .cases import Case, Resources, undo
from .oracle import Row

#: A query that prints nothing for this many seconds is taken to hang.
PATIENCE = 60

#: Each result is a JSON array, and only its last line ends like this.
END_OF_RESULT = b"]\n"


@dataclass(frozen=True)
class Failure:
    """A query that gave no rows."""

    message: str
    #: Whether the command ended as it does on an error, and not by a panic, a signal or a hang.
    is_clean: bool


@dataclass(frozen=True)
class Engine:
    #: `hsz`, or `hsz-cluster` where there is a scheduler.
    binary: Path
    #: The folder of the files, in which the queries run.
    folder: Path
    scheduler: str | None = None

    def command(self, resources: Resources) -> list[str]:
        command, threads = [str(self.binary), "sql"], str(resources.threads)
        if self.scheduler:
            return [*command, "--scheduler", self.scheduler, "--partitions", threads]
        limit = ["--memory-limit", resources.memory_limit] if resources.memory_limit else []
        return [*command, "--threads", threads, *limit]

    def run(self, cases: Sequence[Case]) -> Iterator[tuple[Case, list[Row] | Failure]]:
        """The outcome of each case, in any order."""
        for resources in dict.fromkeys(case.resources for case in cases):
            waiting = [case for case in cases if case.resources == resources]
            # A failure ends a process, so another takes over the cases after it.
            while waiting:
                # RESET would not bring back a cluster's own defaults, so its cases run apart.
                outcomes = self._run_until_failure(waiting[:1] if self.scheduler else waiting)
                yield from zip(waiting, outcomes, strict=False)
                waiting = waiting[len(outcomes) :]

    def _run_until_failure(self, cases: Sequence[Case]) -> list[list[Row] | Failure]:
        with tempfile.NamedTemporaryFile("w") as script, tempfile.TemporaryFile("w+") as errors:
            for case in cases:
                script.write(case.script + "".join(f"{undo(each)};\n" for each in case.settings))
            script.flush()
            command = [*self.command(cases[0].resources), "--format", "json", "-f", script.name]
            with subprocess.Popen(
                command, cwd=self.folder, stdout=subprocess.PIPE, stderr=errors
            ) as process:
                output, hangs = read_until_silent(process)
            errors.seek(0)
            message = "".join(line for line in errors if not line.startswith("warning: ")).strip()

        *results, _unfinished = output.split(END_OF_RESULT)
        outcomes: list[list[Row] | Failure] = [
            [tuple(row.values()) for row in json.loads(result + END_OF_RESULT)]
            for result in results
        ]
        if hangs:
            message = f"no answer in {PATIENCE} seconds"
        if process.returncode != 0:
            is_clean = process.returncode == 1 and "panicked" not in message
            failure = Failure(message or f"exit code {process.returncode}", is_clean)
            # A process that fails after its last result is blamed on its last case.
            outcomes = [*outcomes[: len(cases) - 1], failure]
        if not outcomes:
            raise RuntimeError(f"{command} printed no result")
        return outcomes


def read_until_silent(process: subprocess.Popen[bytes]) -> tuple[bytes, bool]:
    """All that the process prints, and whether it had to be killed for printing nothing more."""
    assert process.stdout is not None
    output = bytearray()
    while select.select([process.stdout], [], [], PATIENCE)[0]:
        if not (piece := os.read(process.stdout.fileno(), 1 << 16)):
            return bytes(output), False
        output += piece
    process.kill()
    return bytes(output), True

"""A cluster and some grids, for the tests of this folder."""

import os
import re
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from .grids import make_data

CLUSTER = Path(os.environ["HSZ_BIN"]).resolve().with_name("hsz-cluster")


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    return make_data(tmp_path_factory.mktemp("grids"))


@pytest.fixture
def scheduler(tmp_path):
    """The address of a cluster on loopback, with one executor."""
    with ExitStack() as stack:

        def start(*arguments):
            log = tmp_path / f"{arguments[0]}.log"
            stderr = stack.enter_context(log.open("w"))
            server = stack.enter_context(subprocess.Popen([CLUSTER, *arguments], stderr=stderr))
            stack.callback(server.kill)
            while not (found := re.search(r"listening on (\S+)\s", log.read_text())):
                assert server.poll() is None, log.read_text()
                time.sleep(0.05)
            return found[1]

        address = start("scheduler", "--bind", "127.0.0.1:0")
        start("executor", "--scheduler", address, "--threads", "2", "--work-dir", tmp_path)
        yield address

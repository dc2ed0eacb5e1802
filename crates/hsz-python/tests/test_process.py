"""Signals, threads and forks. Each case has a process of its own, which a hang cannot outlive."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import datafusion_hsz as hsz
import pytest

# The timer is a Python thread, so it fires only if the call has released the GIL.
INTERRUPT = """
import os, signal, threading
import numpy as np, datafusion_hsz as hsz
signal.signal(signal.SIGINT, signal.default_int_handler)
forever = hsz.sql("SELECT max(sin(value)) FROM range(1000000000000000)")
pairs = "SELECT count(*) FROM range(3000000) a, range(3000000) b WHERE a.value * b.value < 0"
huge = np.broadcast_to(np.float32(1), (4096, 4096, 4096))
threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    {call}
except KeyboardInterrupt:
    print("interrupted", hsz.sql("SELECT 42").to_arrow()[0][0])
"""


def run(script, folder):
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "call",
    [
        "forever.to_arrow()",
        "list(forever.batches())",
        "hsz.sql(pairs).to_arrow()",
        "hsz.sql('SELECT ' + ', '.join(f'value + {n}' for n in range(99999)) + ' FROM range(1)')",
        "hsz.compress(huge, 'a.hsz', abs=1)",
    ],
)
def test_ctrl_c_stops_the_work_and_leaves_nothing(call, tmp_path):
    assert run(INTERRUPT.format(call=call), tmp_path) == "interrupted 42\n"
    assert not list(tmp_path.iterdir())


def test_a_forked_child_runs_queries(flow_file):
    script = """
import multiprocessing, datafusion_hsz as hsz
def count(_):
    return hsz.sql("SELECT count(u * v) FROM 'flow.hsz'").to_arrow()[0][0].as_py()
count(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map_async(count, [0]).get(60))
"""
    assert run(script, flow_file.parent) == "[120000]\n"


def test_a_query_that_is_being_read_outlives_a_fork(flow_file):
    script = """
import os, datafusion_hsz as hsz
batches = iter(hsz.sql("SELECT u FROM 'flow.hsz'").batches())
rows = next(batches).num_rows
if os.fork() == 0:
    os._exit(0)
print(rows + sum(batch.num_rows for batch in batches))
"""
    assert run(script, flow_file.parent) == "120000\n"


def test_threads_share_a_session(flow_file, flow):
    session = hsz.Session()

    def row_sum(row):
        query = f"SELECT sum(u) FROM '{flow_file}' WHERE hsz_index(y) = {row}"
        return session.sql(query).to_pandas().iloc[0, 0]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(row_sum, range(8))) == pytest.approx(flow.u[:8].sum("x").values)

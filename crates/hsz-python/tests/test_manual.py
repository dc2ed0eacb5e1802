import re
from pathlib import Path

import numpy as np


def test_the_examples_of_the_manual_run(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[3] / "docs" / "python.md").read_text()
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)), names)
    exact = 2 * np.cos(names["y"]) * np.cos(names["x"])
    np.testing.assert_allclose(names["vorticity"].vort[1:-1, 1:-1], -exact[1:-1, 1:-1], atol=0.021)

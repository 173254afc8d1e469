import os
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import r_bridge
from otstats._cli.main import main

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")
os.environ["MPLBACKEND"] = "Agg"
os.environ["R_ENABLE_JIT"] = "0"  # Compiling takes R longer than these small analyses do.


def pytest_runtest_setup(item):
    if item.get_closest_marker("r"):
        try:
            r_bridge.r_version()
        except r_bridge.RUnavailableError as error:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.fixture(autouse=True)
def close_figures():
    """pyplot keeps its figures, and warns in whichever test opens the twenty-first."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def rng():
    return np.random.default_rng(20100801)


@pytest.fixture
def data():
    """40 groups of 6 with normal errors; two groups are shifted."""
    g = np.arange(240) % 40
    return pd.DataFrame(
        {"y": np.random.default_rng(2).standard_normal(240) + 1.5 * (g < 2), "g": g}
    )


@pytest.fixture
def run(tmp_path, capsys):
    def command(content, *flags, formula="y ~ C(g)"):
        (tmp_path / "in").write_bytes(content if isinstance(content, bytes) else content.encode())
        status = main([formula, str(tmp_path / "in"), *map(str, flags)])
        return status, *capsys.readouterr()

    return command

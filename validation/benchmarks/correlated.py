"""The far tail of correlated scores, beside plain simulation. As a program, the large case."""

import time
from collections.abc import Iterator

import numpy as np

import otstats as ot
from validation.benchmarks.timing import RNG, Target, at_most, run_alone
from validation.studies.correlations import autoregressive

_PLAIN_DRAWS = 200_000


def correlated_targets() -> Iterator[Target]:
    matrix, x = autoregressive(200, 0.8), np.append(np.full(12, 4.45), np.zeros(188))
    start = time.perf_counter()
    result = ot.ot_test(x, k=12, corr=matrix, rng=RNG)
    middle = time.perf_counter()
    ot.ot_test(x, k=12, corr=matrix, method="simulation", n_resamples=_PLAIN_DRAWS)
    needed = result.pvalue / result.mc_error**2
    ratio = (middle - start) / ((time.perf_counter() - middle) / _PLAIN_DRAWS * needed)
    what = f"200 correlated scores, p = {result.pvalue:.0e} ({middle - start:.1f} s)"
    what += ": time / plain simulation's for that error"
    yield what, f"{ratio:.0e}", "at most 0.01", ratio <= 0.01
    seconds, peak, printed = run_alone("-m", __name__)
    what = (
        f"5,000 correlated scores of rank 2,000, p = {printed} ({seconds:.0f} s): peak memory, GB"
    )
    yield at_most(what, peak / 1e9, 2)


if __name__ == "__main__":
    panel = RNG.standard_normal((5000, 2001))
    for row in range(1, len(panel)):
        panel[row] = 0.8 * panel[row - 1] + 0.6 * panel[row]
    scores = panel[:, 0] + 6 * (np.arange(5000) < 12)
    print(f"{ot.ot_test(scores, corr=np.corrcoef(panel)).pvalue:.0e}")

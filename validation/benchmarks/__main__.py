"""Time whole calls beside their peers in one run, and report ratios."""

import os
import platform
import sys
import warnings

import numpy as np
import pandas as pd

import r_bridge
from validation.benchmarks.correlated import correlated_targets
from validation.benchmarks.files import file_targets
from validation.benchmarks.many import large_default_targets, loop_targets, many_targets
from validation.benchmarks.peers import PEERS, one_way_times
from validation.benchmarks.r_package import r_targets
from validation.benchmarks.targets import (
    cluster_targets,
    control_targets,
    covariate_targets,
    import_targets,
    one_way_targets,
    out_of_core_targets,
    outlier_targets,
    rate_targets,
    resampling_targets,
    sequence_targets,
)
from validation.report import Section, arguments, publish


def machine() -> str:
    versions = (
        f"numpy {np.__version__}, pandas {pd.__version__}, {r_bridge.r_version().split(' (')[0]}"
    )
    cores = f"{os.cpu_count()} {platform.machine()} cores"
    return f"Measured on {cores}, with Python {platform.python_version()}, {versions}."


def main() -> int:
    write = arguments(__doc__).parse_args().write
    warnings.simplefilter("ignore")
    times = one_way_times()
    rows = [
        {"groups x size": f"{a:,} x {n}", "labels": "text" if text else "integer"}
        | {"otstats, s": f"{seconds['otstats']:.3g}"}
        | {
            name: f"{seconds[name] / seconds['otstats']:.3g}" if name in seconds else "not run"
            for name in PEERS
        }
        for (a, n, text), seconds in times.items()
    ]
    text = (
        'Each peer\'s time over ours for a whole `method="exact"` call, diagnostics included; '
        "above 1 means that we are faster. Rows are shuffled, data are fresh in each round, and "
        "all F statistics agree to 1e-8. The floor is `pd.factorize` and two passes of "
        "`np.bincount`; it and pandas give F alone. R is handed ready-made integer codes. "
        f"{machine()}"
    )
    command = "python -m validation.benchmarks"
    publish("speed", command, Section("Speed beside other ANOVAs", text, pd.DataFrame(rows)), write)
    targets = [*one_way_targets(times), *resampling_targets(), *sequence_targets()]
    targets += [*covariate_targets(), *import_targets(), *out_of_core_targets()]
    targets += [*outlier_targets(), *rate_targets(), *cluster_targets(), *correlated_targets()]
    targets += [*many_targets(), *loop_targets(), *large_default_targets()]
    targets += [*control_targets(), *r_targets(), *file_targets()]
    table = pd.DataFrame(targets, columns=["measure", "result", "target", "met"])
    # The manual states what was measured. The targets are for those who work on the code.
    study = Section("Other timings, and memory", machine(), table[["measure", "result"]])
    publish("targets", command, study, write)
    for measure, result, target, _ in table[~table["met"]].to_numpy():
        print(f"Missed: {measure} is {result}, and should be {target}.")
    return int(not table["met"].all())


if __name__ == "__main__":
    sys.exit(main())

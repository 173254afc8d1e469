"""Time whole calls beside their peers in one run, and report ratios."""

import os
import platform
import sys
import warnings

import numpy as np
import pandas as pd

import r_bridge
from validation.benchmarks import default
from validation.benchmarks.correlated import correlated_targets
from validation.benchmarks.files import file_targets
from validation.benchmarks.peers import PEERS, one_way_times
from validation.benchmarks.r_package import r_targets
from validation.benchmarks.targets import (
    control_targets,
    covariate_targets,
    import_targets,
    one_way_targets,
    out_of_core_targets,
    outlier_targets,
    rate_targets,
    sequence_targets,
)
from validation.benchmarks.timing import Target
from validation.report import Section, arguments, publish

_COMMAND = "python -m validation.benchmarks"


def machine() -> str:
    versions = (
        f"numpy {np.__version__}, pandas {pd.__version__}, {r_bridge.r_version().split(' (')[0]}"
    )
    cores = f"{os.cpu_count()} {platform.machine()} cores"
    return f"Measured on {cores}, with Python {platform.python_version()}, {versions}."


def _report(name: str, title: str, targets: list[Target], write: bool) -> int:
    table = pd.DataFrame(targets, columns=["measure", "result", "target", "met"])
    # The manual states what was measured. The targets are for those who work on the code.
    text = f"Medians of interleaved rounds. {machine()}"
    publish(name, _COMMAND, Section(title, text, table[["measure", "result"]]), write)
    for measure, result, target, _ in table[~table["met"]].to_numpy():
        print(f"Missed: {measure} is {result}, and should be {target}.")
    return int((~table["met"]).sum())


def of_default(write: bool) -> int:
    targets = [*default.fit_targets(), *default.response_targets(), *default.growth_targets()]
    targets += default.r_default_targets()
    return _report("default", "Speed of the default", targets, write)


def of_others(write: bool) -> int:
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
    section = Section("Speed beside other ANOVAs", text, pd.DataFrame(rows))
    publish("speed", _COMMAND, section, write)
    targets = [*one_way_targets(times), *sequence_targets(), *covariate_targets()]
    targets += [*import_targets(), *out_of_core_targets(), *outlier_targets(), *rate_targets()]
    targets += [*correlated_targets(), *control_targets(), *r_targets(), *file_targets()]
    return _report("targets", "Other timings, and memory", targets, write)


def main() -> int:
    parts = {"default": of_default, "others": of_others}
    parser = arguments(__doc__)
    parser.add_argument("--only", choices=parts, help="time one part")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    return int(sum(run(args.write) for name, run in parts.items() if args.only in (None, name)) > 0)


if __name__ == "__main__":
    sys.exit(main())

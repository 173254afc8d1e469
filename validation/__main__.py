"""Check otstats against R. Prints a pass or fail table, and exits non-zero on a miss."""

import sys
import warnings

import pandas as pd

import otstats as ot
import r_bridge
from validation.against_r import agreement, reference
from validation.marks import AGREEMENT_WITH_R
from validation.report import Section, arguments, markdown, publish


def main() -> int:
    parser = arguments(__doc__)
    parser.add_argument("--store", action="store_true", help="only rewrite R's stored answers")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ot.OTStatsWarning)
    try:
        version = r_bridge.r_version()
    except r_bridge.RUnavailableError as error:
        sys.exit(str(error))
    checks = reference.checks()
    answers = {check.name: check.ask_r() for check in checks}
    if args.store:
        reference.store(answers, version)
        return 0
    rows = [
        (c.name, c.error(answers[c.name]) / c.tolerance, f"within {c.tolerance:g}") for c in checks
    ]
    rows += [(name, *run()) for name, run in agreement.cases()]
    table = pd.DataFrame(rows, columns=["check", "difference / tolerance", "remark"])
    passed = table["difference / tolerance"] <= AGREEMENT_WITH_R
    shown = table.assign(**{"difference / tolerance": table.iloc[:, 1].map("{:.2g}".format)})
    print(markdown(shown.assign(verdict=passed.map({True: "pass", False: "MISS"}))), end="\n\n")

    peers = table["check"].str.partition(",")[0].rename("against, or function")
    summary = table.iloc[:, 1].groupby(peers, sort=False).agg(["size", "max"])
    summary = summary.assign(max=summary["max"].map("{:.2g}".format))
    text = (
        f"Against {version}. The rows named `ot_*` compare the two otstats packages, on simulated "
        "and real data: the same k and method, statistics and every group's values within 1e-8 "
        "(a one-way statistic within 1e-10), and p-values within 1e-6, or where each language has "
        "its own draws, within 4 standard errors. In the real analyses, R has the rows in another "
        "order. The others compare with R itself: constants within 1e-10, "
        "one-way tables within 1e-9, other tables and effects within 1e-8, and `glm`'s within "
        "1e-6. All differences are relative."
    )
    summary = summary.rename(columns={"size": "checks", "max": "worst difference / tolerance"})
    study = Section("Agreement with R", text, summary.reset_index())
    publish("r", "python -m validation", study, args.write)
    print(f"validation: {passed.sum()} passed, {(~passed).sum()} failed")
    return int(not passed.all())


if __name__ == "__main__":
    sys.exit(main())

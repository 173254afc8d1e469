"""What a release shows and stores, through its public names alone.

Run as a script with an old release on the path, it writes all of that to a folder. The tests
import it as well, to ask the same questions of today's code.
"""

import contextlib
import inspect
import io
import json
import pickle
import re
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import otstats as ot
import r_bridge

rng = np.random.default_rng(1)
Z = rng.standard_normal(60) + 2.5 * (np.arange(60) < 3)
ROWS = pd.DataFrame({"g": np.arange(240) % 40, "b": np.arange(240) // 80, "x": rng.random(240)})
ROWS["y"] = rng.standard_normal(240) + 1.2 * (ROWS["g"] < 2)
ROWS["skewed"] = rng.exponential(size=240) + (ROWS["g"] < 2)
ROWS.loc[7, ["y", "skewed"]] = np.nan
LARGE = {"g": np.arange(12_000) % 300, "y": rng.exponential(size=12_000)}
SUMMARIES = ROWS.groupby("g")["y"].agg(
    n="count", mean="mean", var="var", skew="skew", kurtosis=pd.Series.kurt
)
DAYS = pd.Timestamp("2020-10-20") + pd.to_timedelta(ROWS["g"], unit="D")
LABELS = {
    "text": ROWS["g"].map("<é{}>".format),
    "mixed": ROWS["g"].map(lambda g: g if g % 2 else str(g)),
    "ordered": pd.Categorical(ROWS["g"], np.arange(41)[::-1], ordered=True),
    "dates": DAYS,
    "zoned": DAYS.dt.tz_localize("Europe/Paris"),
    "periods": DAYS.dt.to_period("D"),
    "intervals": pd.cut(ROWS["g"], 20),
    "nullable": (ROWS["g"] + 2**62).astype("Int64"),
}
ROWS["w"], ROWS["n"] = 1 + ROWS["g"] % 3 + ROWS["x"], 20 + 3 * ROWS["g"]
ROWS["spread"] = ROWS["y"] * (1 + ROWS["g"] % 4)
ROWS["varied"] = ROWS["y"] + np.tile(rng.standard_normal(40), 6) + 5 * (ROWS["g"] == 9)
ROWS["events"] = rng.binomial(ROWS["n"], 0.1 + 0.1 * ROWS["x"] + 0.1 * (ROWS["g"] == 20))
ROWS["clumped"] = rng.negative_binomial(2, 0.3, 240)
ROWS["outcome"] = np.where(rng.random(240) < 0.3 + 0.3 * ROWS["x"], "dead", "alive")
UNITS = ROWS.groupby("g", as_index=False).agg({"events": "sum", "n": "sum", "x": "mean"})
CORR = 0.6 ** np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
BINOMIAL, POISSON = {"family": "binomial", "trials": "n"}, {"family": "poisson", "exposure": "n"}
RIVALS = [name for name in ot.__all__ if name.endswith("_test") and name != "ot_test"]
EQUAL, FEW = {"use_var": "equal"}, {"n_resamples": 199}
# What was the default for counts in 0.2.0, which refused the option.
FAMILYS_VARIANCE = {} if ot.__version__ == "0.2.0" else EQUAL


def _anova_calls():
    def call(formula, data=ROWS, **options):
        return partial(ot.ot_anova, formula, data, **options)

    for k in ("storey", 3, "adaptive"):
        yield f"exact, k={k}", call("y ~ C(g)", k=k, method="exact")
        yield f"few groups, k={k}", call("y ~ C(g % 6)", k=k, method="exact")
        yield f"permutation, k={k}", call("skewed ~ C(g)", k=k, method="permutation", **FEW)
        yield f"unequal, k={k}", call("y ~ C(g)", k=k, use_var="unequal", **FEW)
    for method in ("asymptotic", "chi2", "published"):
        yield method, call("y ~ C(g)", method=method)
        yield f"unequal, {method}", call("y ~ C(g)", method=method, use_var="unequal")
    yield "auto, normal", call("y ~ C(g)", **EQUAL)
    yield "auto, skewed", call("skewed ~ C(g)", rng=5, **EQUAL)
    yield "warned", call("skewed ~ C(g)", method="exact")
    yield "unequal, permuted", call("y ~ C(g)", use_var="unequal", method="permutation", **FEW)
    yield "scores", call("skewed ~ C(g)", scores="normal", **EQUAL)
    yield "rotation", call("y ~ C(g)", LARGE, method="permutation", **FEW)
    yield "cells", call("y ~ C(g % 5):C(b)", method="exact")
    yield "covariate", call("y ~ C(g) + x", method="exact")
    yield "bounded", call("I(y + 9 * (g + b == 0)) ~ C(g) * C(b)", method="exact", **FEW)
    for typ in (1, 2, 3):
        for method in ("exact", "permutation"):
            formula = "skewed ~ C(g) * C(b) + C(b) * x"
            yield f"type {typ}, {method}", call(formula, typ=typ, method=method, **FEW)
    for name, labels in LABELS.items():
        yield f"labels, {name}", call("y ~ C(g)", ROWS.assign(g=labels), method="exact")
    yield "summaries", partial(ot.ot_anova_from_stats, **SUMMARIES, **EQUAL)
    yield "bare summaries", partial(ot.ot_anova_from_stats, 6, Z, Z**2, method="exact")
    yield "unequal, summaries", partial(ot.ot_anova_from_stats, **SUMMARIES, use_var="unequal")


def _other_calls():
    for k in ("storey", 3, "adaptive"):
        for method in ("exact", "simulation", *("asymptotic", "chi2") * (k != "adaptive")):
            yield f"ot_test, {method}, k={k}", partial(ot.ot_test, Z, k=k, method=method, **FEW)
    yield "batch", partial(ot.ot_test, Z.reshape(3, 20), axis=1)
    for name, null in {"exponential": stats.expon(-1, 2), "t": stats.t(4)}.items():
        yield f"null, {name}", partial(ot.ot_test, np.abs(Z), null=null, **FEW)
    for transform in ("chi2", "fisher"):
        p = stats.norm.sf(Z)
        yield f"combined, {transform}", partial(ot.ot_combine_pvalues, p, transform=transform)
    for name in RIVALS:
        for method in ("exact", "published"):
            yield f"{name}, {method}", partial(getattr(ot, name), Z, method=method, **FEW)
    for method in ("exact", "permutation", "published"):
        simes = partial(ot.simes_test, "y ~ C(g)", ROWS, enhanced=True, method=method, **FEW)
        yield f"Simes of groups, {method}", simes
    yield "compare, sequence", partial(ot.compare, Z, **FEW)
    for formula in ("y ~ C(g)", "y ~ C(g) + x", "y ~ C(g) + I(g**3)"):
        for method in ("exact", "permutation"):
            table = partial(ot.compare, formula, ROWS, method=method, **FEW)
            yield f"compare, {formula}, {method}", table
    power = partial(ot.simulate_power, 30, effects=[1.5, 1.5], n_sim=40, **FEW)
    yield "power, sequence", partial(power, None, tests=["chi2", "order", "simes", "hard"])
    yield "power, groups", partial(power, 4, tests=["F", "adaptive", "hard"], method="exact")
    yield "power, chi2", partial(power, 4, method="chi2")
    yield "power, permutation", partial(power, 4, errors=stats.t(5), method="permutation")
    yield "constants", partial(ot.order_constants, 500, 15)
    yield "limits", partial(ot.order_limits, 0.1)
    yield "law", partial(ot.order_law, 500, 15)
    yield "law, exponential", partial(ot.order_law, 50, 5, null=stats.expon(1, 3))


def _group_calls_since_0_2():
    def call(formula, data=ROWS, test=ot.ot_anova, **options):
        return partial(test, formula, data, **FEW | options)

    for k in ("storey", 3, "adaptive"):
        yield f"robust, k={k}", call("spread ~ C(g)", k=k)
        yield f"robust bound, k={k}", call("I(skewed + g % 2) ~ C(g % 4)", k=k)
        yield f"outliers, k={k}", call("varied ~ C(g)", test=ot.ot_outliers, k=k)
    yield "default, normal", call("y ~ C(g)")
    yield "default, open run", call("skewed ~ C(g)", n_resamples=None)
    yield "default, two values", call("I(y > 0) ~ C(g)")
    yield "default, pairs", call("y ~ C(g)", ROWS[:80])
    yield "robust, rounded", call("np.round(spread) ~ C(g)")
    yield "robust, far group", call("I(skewed + 40 * (g == 5)) ~ C(g)")
    yield "robust, large", call("y ~ C(g)", LARGE)
    yield "robust, covariate", call("spread ~ C(g) + x")
    yield "robust, covariate, bound", call("I(skewed + g % 2) ~ C(g % 4) + x")
    yield "robust, small blocks", call("spread ~ C(b) + C(g)", terms="C(b)")
    yield "robust, interaction", call("skewed ~ C(g % 8) * C(b)", typ=3)
    yield "not identified", call("y ~ C(g) + I(g**2)")
    for use_var in ("auto", "equal", "unequal"):
        yield f"weights, {use_var}", call("skewed ~ C(g)", weights="w", use_var=use_var)
        outliers = call("I(varied + skewed) ~ C(g)", test=ot.ot_outliers, use_var=use_var)
        yield f"outliers, {use_var}", outliers
    yield "sphere", partial(ot.ot_anova_from_stats, 6, Z, 1 + Z**4, **FEW)
    yield "outliers, one side", call("varied ~ C(g)", test=ot.ot_outliers, alternative="less")
    adjusted = "varied ~ C(g) + x + I(g**2)"
    yield "outliers, adjusted", call(adjusted, test=ot.ot_outliers, weights="w")
    yield "estimates", partial(ot.ot_outliers_from_estimates, Z, 0.2 + Z**2 / 9, **FEW)
    for test in (ot.ot_anova, ot.ot_outliers):
        for family in (BINOMIAL, POISSON):
            name = f"{test.__name__}, {family['family']}"
            yield f"{name}, units", call("events ~ C(g)", UNITS, test, **family)
            yield f"{name}, of units", call("events ~ C(g) + x", UNITS, test, **family)
            by_row = family | FAMILYS_VARIANCE
            yield f"{name}, rows", call("events ~ C(g) + C(b) + x", ROWS, test, **by_row)
        name = test.__name__
        yield f"{name}, words", call("outcome ~ C(g) + x", ROWS, test, family="binomial")
        overdispersed = call("clumped ~ C(g)", ROWS, test, family="poisson", **FAMILYS_VARIANCE)
        yield f"{name}, overdispersed", overdispersed


def _other_calls_since_0_2():
    for k in ("storey", 3, "adaptive"):
        yield f"correlated, k={k}", partial(ot.ot_test, Z, k=k, corr=CORR, n_resamples=1000)
    yield "correlated, drawn", partial(ot.ot_test, Z, corr=CORR, method="simulation", **FEW)
    p = 2 * stats.norm.sf(np.abs(Z))
    yield "correlated, Fisher", partial(ot.ot_combine_pvalues, p, transform="fisher", corr=CORR)
    yield "compare, correlated", partial(ot.compare, Z, corr=CORR, **FEW)
    yield "compare, weights", partial(ot.compare, "y ~ C(g)", ROWS, weights="w", **EQUAL, **FEW)
    tests = ["F", "order", "adaptive", 3]
    yield "compare, robust", partial(ot.compare, "spread ~ C(g)", ROWS, tests=tests, **FEW)
    power = partial(ot.simulate_power, 30, 6, [1.5, 1.5], n_sim=20, **FEW)
    yield "power, spreads", partial(power, group_sd=1 + np.arange(30) % 3)


def _group_calls_since_0_3():
    def call(formula, test=ot.ot_anova, **options):
        return partial(test, formula, ROWS, **FEW | options)

    kinds = {
        "exact": partial(call, "y ~ C(g)", method="exact"),
        "permuted": partial(call, "skewed ~ C(g)", method="permutation"),
        "spread": partial(call, "spread ~ C(g) + x"),
        "moderated": partial(call, "spread ~ C(g):C(b)"),
        "clustered": partial(call, "spread ~ C(g % 8) + x", cluster="g"),
        "binomial": partial(call, "events ~ C(g) + x", **BINOMIAL, **EQUAL),
        "overdispersed": partial(call, "clumped ~ C(g) + x", family="poisson"),
    }
    for name, kind in kinds.items():
        control = (3, 1) if name == "moderated" else 3
        yield name, kind()
        yield f"{name}, less", kind(alternative="less")
        yield f"{name}, control", kind(control=control)
        yield f"{name}, control, greater", kind(control=control, alternative="greater")
    yield "target", call("skewed ~ C(g)", target=1)
    yield "target, counts", call("clumped ~ C(g)", family="poisson", target=5)
    yield "outliers, overdispersed", call("clumped ~ C(g) + x", ot.ot_outliers, family="poisson")
    less = {"alternative": "less", **BINOMIAL}
    yield "outliers, counts, less", call("events ~ C(g)", ot.ot_outliers, **less)


GROUP_CALLS, OTHER_CALLS = dict(_anova_calls()), dict(_other_calls())
CALLS_OF_0_1 = [*GROUP_CALLS, *OTHER_CALLS]
EXACT = {"method": "exact"}
EXPORTS = {"one-way": ("y ~ C(g)", EXACT), "several terms": ("y ~ C(g) + C(b) * x", EXACT)}
COMMANDS = {name: [formula, "--method", "exact"] for name, (formula, _) in EXPORTS.items()}
if ot.__version__ != "0.1.0":
    GROUP_CALLS |= _group_calls_since_0_2()
    OTHER_CALLS |= _other_calls_since_0_2()
    EXPORTS["robust"] = "spread ~ C(g) + x", {"weights": "w", **FEW}
    EXPORTS["pairs"] = "y ~ C(g)", {"weights": 1.0 * (np.arange(len(ROWS)) < 80), **FEW}
    EXPORTS["counts"] = "events ~ C(g) + x", {"test": ot.ot_outliers, **BINOMIAL, **FEW}
    COMMANDS["robust"] = ["spread ~ C(g)", "--weights", "w", "--n-resamples", "99"]
    COMMANDS["outliers"] = ["varied ~ C(g)", "--outliers", "--alternative", "greater"]
    COMMANDS["words"] = ["outcome ~ C(g)", "--family", "binomial"]
    COMMANDS["counts"] = ["events ~ C(g) + x", "--family", "poisson", "--exposure", "n"]
    COMMANDS["counts"] += [f"--use-var={value}" for value in FAMILYS_VARIANCE.values()]
CALLS_OF_0_2 = [*GROUP_CALLS, *OTHER_CALLS]
if ot.__version__ not in ("0.1.0", "0.2.0"):
    GROUP_CALLS |= _group_calls_since_0_3()
CALLS = GROUP_CALLS | OTHER_CALLS
# Figures are slow, so one result of each kind is drawn.
PLOTTED = {"exact, k=storey", "permutation, k=adaptive", "unequal, k=3", "chi2", "covariate"}
PLOTTED |= {"type 2, permutation", "summaries", "ot_test, exact, k=3", "correlated, k=3"}
PLOTTED |= {"robust, covariate", "sphere", "outliers, unequal", "outliers, one side", "estimates"}
PLOTTED |= {"ot_anova, binomial, of units", "ot_outliers, poisson, units"}
PLOTTED |= {"exact, control", "overdispersed, less", "clustered", "outliers, overdispersed"}


def run(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ot.OTStatsWarning)
        return CALLS[name]()


def readings(result):
    """Every value that can be read from a result, by name."""
    if isinstance(result, pd.DataFrame):
        return {"table": result}
    if isinstance(result, ot.OrderLaw):
        return {"n": result.n, "k": result.k, "sf": result.sf([60, 120]), "isf": result.isf(0.05)}
    if len(getattr(result, "terms", ())) > 1:
        parts = result.terms.items()
        return {f"{term} {name}": v for term, part in parts for name, v in readings(part).items()}
    # Counts have no eta_squared, and a pickle holds no rows.
    left_out = "terms", "resid", "fittedvalues"
    names = [n for n in dir(result) if n[0] != "_" and n not in left_out and hasattr(result, n)]
    values = {name: getattr(result, name) for name in names}
    if hasattr(result, "conf_int") and "se" in result.groups:
        values |= {"intervals": result.conf_int(0.1), "joint": result.conf_int(simultaneous=True)}
        values["strict"] = result.conf_int(1e-4, simultaneous=True)
    if "joint" in values and hasattr(result, "funnel_limits") and result.groups["se"].notna().any():
        values["limits"] = result.funnel_limits([0.2, 0.05, 1e-4])
        values["pointwise limits"] = result.funnel_limits(0.01, simultaneous=False)
    return {name: value for name, value in values.items() if not callable(value)}


def drawn(result):
    """The coordinates of every line in each of a result's plots."""
    from matplotlib.figure import Figure

    lines = {}
    for term, part in getattr(result, "terms", {"": result}).items():
        for name in (name for name in dir(part) if name.startswith("plot")):
            # Summaries have no residuals, and a batch has no plot.
            with contextlib.suppress(ValueError):
                ax = Figure().add_subplot()
                getattr(part, name)(ax=ax)
                lines[term, name] = [line.get_xydata() for line in ax.lines]
    return lines


def surface():
    """Each public name, with its arguments as (name, kind, default) or its bases."""

    def describe(value):
        if inspect.isfunction(value):
            arguments = inspect.signature(value).parameters.values()
            return [
                (p.name, p.kind.name, getattr(p.default, "__name__", repr(p.default)))
                for p in arguments
            ]
        if inspect.isclass(value):
            return [base.__name__ for base in value.__mro__]
        return []

    found = {}
    for module in (ot, r_bridge):
        for name in module.__all__:
            value = getattr(module, name)
            found[name] = describe(value)
            if inspect.isclass(value):
                members = {*dir(value), *getattr(value, "__annotations__", ())}
                for member in (m for m in members if m[0] != "_"):
                    found[f"{name}.{member}"] = describe(getattr(value, member, None))
    return found


def flags():
    """Each flag of the command line, with its listed choices."""
    command = [sys.executable, "-m", "otstats", "--help"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = re.findall(r"^  (--[\w-]+)(?:\s+\{(.*?)\})?", text, re.M)
    return {flag: set(filter(None, choices.split(","))) for flag, choices in found}


def printed_json(name, folder):
    from otstats.__main__ import main

    with contextlib.redirect_stdout(io.StringIO()) as out:
        main([*COMMANDS[name], "--json", str(folder / "rows.csv")])
    return json.loads(out.getvalue())


def record(folder):
    assert Path(ot.__file__).is_relative_to(folder), "the release is not first on the path"
    ROWS.to_csv(folder / "rows.csv", index=False)
    kept = {"surface": surface(), "flags": flags(), "results": {}}
    kept["json"] = {name: printed_json(name, folder) for name in COMMANDS}
    for name in CALLS:
        result = run(name)
        # Results cache their tables, so a pickle differs once they have been read.
        entry = {"fresh": pickle.dumps(result), "readings": readings(result)}
        if hasattr(result, "summary"):
            summary = result.summary()
            entry |= {"text": str(summary), "summary": pickle.dumps(summary)}
            entry["drawn"] = drawn(result) if name in PLOTTED else None
        kept["results"][name] = entry | {"read": pickle.dumps(result)}
    kept["warning"] = pickle.dumps(ot.UnequalVarianceWarning("kept"))
    for name, (formula, options) in EXPORTS.items():
        r_bridge.export(formula, ROWS, folder / name, **options)
    (folder / "record.pickle").write_bytes(pickle.dumps(kept))


if __name__ == "__main__":
    record(Path.cwd())

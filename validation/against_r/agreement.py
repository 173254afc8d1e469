"""The Python package against the R package, over sizes, options and awkward inputs."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import otstats as ot
import r_bridge
from validation.against_r.effects import DESIGNS
from validation.against_r.rates import options_for, simulated
from validation.against_r.real_analyses import ANALYSES, compared
from validation.datasets import REAL, load, one_way
from validation.report import DOCS
from validation.studies import dependent_data
from validation.studies.correlated import null_scores
from validation.studies.correlations import autoregressive, blocks, genes
from validation.studies.counts import DESIGNS as COUNT_DESIGNS
from validation.studies.counts import counts_of
from validation.studies.designs import measurements, shifts_for
from validation.studies.errors import SIMULATED
from validation.studies.measurements import OTHERS

FEW: dict[str, Any] = {"n_resamples": 499}

# A name, and a function that gives the worst difference over its tolerance, with a remark.
Case = tuple[str, partial[tuple[float, str]]]


def cases() -> list[Case]:
    parts = _sequences, _simulated, _awkward, _real, _several_terms, _outliers, _counts, _summaries
    return [case for part in (*parts, _dependent, _references, _correlated) for case in part()]


def _anova(name: str, data: Any, formula: str = "y ~ C(g)", **options: Any) -> Case:
    return _case(ot.ot_anova, name, {"formula": formula, "data": data}, **options)


def _case(test: Any, name: str, inputs: dict[str, Any], **options: Any) -> Case:
    shown = "".join(f", {key}={value}" for key, value in options.items())
    return f"{test.__name__}{' ' if name[0] == '(' else ', '}{name}{shown}", partial(
        _cross_check, test, inputs | options
    )


def _cross_check(test: Any, arguments: dict[str, Any]) -> tuple[float, str]:
    table = r_bridge.cross_check(test=test, **arguments)
    ratios = table["difference"] / table["tolerance"].clip(lower=1e-300)
    if not table.attrs["agree"]:
        return max(float(ratios.max()), 2.0), "; ".join(table.index[table["verdict"] == "DIFFER"])
    method, p = (table[table.index.str.endswith(name)].iloc[0] for name in ("method", "p-value"))
    return float(ratios.max()), f"{method['note']}, p-value {p['r']:.3g} {p['note']}"


def _simulated() -> Iterator[Case]:
    rng = np.random.default_rng(6)

    def data(a: int, sizes: str, errors: str = "normal", shift: float = 1.0) -> Any:
        shifts = np.where(np.arange(a) < 1 + a // 100, shift, 0.0)
        return measurements(rng, f"{a} x {sizes}", errors, shifts).data

    for (a, sizes), k in product(
        [(3, "20"), (12, "1 to 9"), (20, "5"), (60, "1 to 50"), (1000, "5")],
        ["storey", 1, "adaptive"],
    ):
        yield _anova(f"{a} groups of {sizes}", data(a, sizes), k=k, method="exact")
    for a, k in [(8, 2), (20, 19), (30, 30), (200, "storey"), (5000, "storey")]:
        yield _anova(f"{a} groups, far tail", data(a, "30", shift=5), k=k, method="exact")
    for method in ("asymptotic", "chi2", "published"):
        yield _anova("200 groups", data(200, "2 to 8", shift=3), method=method)
    for errors, (a, sizes) in product(SIMULATED, [(10, "5"), (100, "2"), (100, "1 to 12")]):
        drawn = data(a, sizes, errors)
        for use_var in ("auto", "equal"):
            yield _anova(
                f"{a} groups of {sizes}, {errors}", drawn, use_var=use_var, n_resamples=499
            )
    for errors in ("normal", "exponential", "five-point"):
        for sizes in ("2", "5"):
            yield _anova(f"{errors}, groups of {sizes}", data(100, sizes, errors), scores="normal")
        yield _anova(
            errors,
            data(60, "1 to 40", f"{errors}, unequal"),
            use_var="unequal",
            n_resamples=199,
        )
        yield _anova(errors, data(100, "5", errors, shift=2), k="adaptive", method="permutation")
    yield _anova("25,000 groups", data(25_000, "4", "normal, unequal"), n_resamples=99)
    yield _anova("a far group", data(50, "5", "t(5)", shift=15), use_var="unequal")
    for k in ("storey", 2, "adaptive"):
        yield _anova("a clear effect", data(40, "300", "lognormal", shift=3), k=k, n_resamples=99)
    yield _anova(
        "300 groups", data(300, "5", shift=3), use_var="unequal", scores="normal", k="adaptive"
    )


def _awkward() -> Iterator[Case]:
    rng = np.random.default_rng(7)
    g, y = np.arange(240) % 40, rng.standard_normal(240)
    labels = np.array(
        ['a"b', "`x`", "line\nbreak", "é", "NA", "'); stop('run", *map(str, range(34))]
    )
    named = pd.DataFrame({"the 'y'": y, 'g"; stop()': labels[g]})
    yield _anova("hostile names", named, 'Q("the \'y\'") ~ C(`g"; stop()`)')
    for name, values in {"1e200": y * 1e200, "1e-200": y * 1e-200, "shift 1e12": y + 1e12}.items():
        yield _anova(name, {"y": values, "g": g})
    yield _anova("decimals near 1e12", {"y": (np.round(y * 10) + 1e13) / 10, "g": g})
    yield _anova("a huge effect", {"y": y + 1e6 * (g == 0), "g": g}, method="exact")
    few = {"y": y[:43] + 1e3 * (g[:43] == 5), "g": g[:43]}
    yield _anova("a huge effect on 3 residual df", few, method="exact")
    yield _anova("missing rows", {"y": np.where(g % 7 == 0, np.nan, y), "g": [None, *g[1:]]})
    yield _anova("64-bit labels", {"y": y, "g": 2**62 + g})
    yield _anova("one residual df", {"y": y[:41], "g": g[:41]}, method="exact")
    yield _anova(
        "one dominant group", {"y": y, "g": np.minimum(np.arange(240), 21)}, method="exact"
    )
    two = {"y": y, "a": g % 8, "b": np.arange(240) // 80, "x": rng.standard_normal(240)}
    yield _anova("cells", two, "y ~ C(a):C(b)")
    for typ in (1, 2, 3):
        yield _anova(
            "(several terms), splines", two, "y ~ C(a) * C(b) + C(b) * bs(x, df=3)", typ=typ, **FEW
        )


def _real() -> Iterator[Case]:
    rng = np.random.default_rng(8)
    for analysis in ANALYSES:
        yield f"ot_* (real analyses), {', '.join(analysis[1:3])}", partial(compared, *analysis)
    for name in REAL:
        data = one_way(name)
        yield _anova(name, data, method="exact")
        few: dict[str, Any] = {"n_resamples": 199} if len(data) > 5000 else {}
        yield _anova(name, data, use_var="unequal", k=3, **few)
        yield _anova(name, data, **few)
        yield _anova(f"{name} shuffled", data.assign(g=rng.permutation(data["g"])), **few)


def _several_terms() -> Iterator[Case]:
    rng = np.random.default_rng(10)
    for design, errors in product(chain(*OTHERS.values()), ("normal", "t(5)")):
        made = measurements(rng, design, errors, shifts_for(rng, design, 2, 0.5))
        if made.formula != "summaries":
            inputs = {"formula": made.formula, "data": made.data, **made.options}
            yield _case(ot.ot_anova, f"(designs), {design}, {errors}", inputs, **FEW)
            if "clusters" not in design and "x 5" in design:
                yield _case(ot.ot_anova, f"(designs), {design}", inputs, use_var="equal", **FEW)
    for (name, design), use_var in product(DESIGNS.items(), ("equal", "unequal")):
        given = {"weights": "w" if design.weighted else None, "typ": design.typ, "terms": "C(a)"}
        label = f"({'weights' if design.weighted else 'several terms'}), {name}"
        yield _anova(label, design.make(), design.formula, use_var=use_var, **given, **FEW)
    pupils = load("nlme", "MathAchieve")
    variants: list[dict[str, Any]] = [{}, {"k": "adaptive"}, {"method": "permutation", "typ": 1}]
    for options in variants:
        formula = "MathAch ~ Sex + C(School) + SES"
        yield _anova("(several terms), MathAchieve", pupils, formula, **options, n_resamples=199)
    apart = pd.DataFrame({"a": np.arange(240) // 8, "b": np.arange(240) // 2 % 4})
    apart["y"] = rng.standard_normal(240)
    apart["b"] += 4 * (apart["a"] >= 27)
    yield _anova("(several terms), disconnected", apart, "y ~ C(a) + C(b)", terms="C(a)", **FEW)
    plots = np.arange(180)
    trial = {"g": rng.permutation(plots) // 3, "b": plots // 3}
    trial["y"] = rng.poisson(30 * rng.lognormal(0, 0.1 + trial["g"] / 100) * 9 ** (trial["g"] == 0))
    for family in ("gaussian", "poisson"):
        label, options = "(several terms), small blocks", {"terms": "C(g)", "family": family}
        yield _anova(label, trial, "y ~ C(g) + C(b)", **options, **FEW)
    firms = load("AER", "Grunfeld")
    yield _anova("(weights), Grunfeld", firms, "log(invest) ~ firm + year", weights="value", **FEW)


def _outliers() -> Iterator[Case]:
    rng = np.random.default_rng(11)

    def case(name: str, data: Any, formula: str = "y ~ C(g)", **options: Any) -> Case:
        return _case(ot.ot_outliers, name, {"formula": formula, "data": data}, **options, **FEW)

    for kind, tau in product(("normal", "exponential, unequal"), (0, 1)):
        means = rng.normal(0, tau, 60) + 3.5 * (np.arange(60) < 2)
        data = measurements(rng, "60 x 1 to 30", kind, means).data
        data |= {
            "x": rng.standard_normal(60)[data["g"]],
            "w": rng.lognormal(0, 0.2, data["g"].size),
        }
        yield case(f"{kind}, tau {tau}", data)
        yield case(f"{kind}, tau {tau}", data, alternative="less", k="storey", use_var="equal")
        yield case(f"{kind}, tau {tau}, covariates", data, "y ~ C(g) + x + w", weights="w", k=2)
    yield case("MathAchieve", load("nlme", "MathAchieve"), "MathAch ~ C(School) + SES + Sex")
    yield case("medpar", load("COUNT", "medpar"), "log(los) ~ C(provnum) + C(type)")


def _counts() -> Iterator[Case]:
    rng, sids = np.random.default_rng(12), pd.read_csv(DOCS / "data" / "sids.csv")
    real = [
        ("medpar", "died ~ C(provnum) + age80 + C(type)", load("COUNT", "medpar"), {}),
        ("sids", "deaths ~ county", sids, {"trials": "births"}),
    ]
    for test in (ot.ot_anova, ot.ot_outliers):
        for name, formula, data, options in real:
            inputs = {"formula": formula, "data": data}
            yield _case(test, f"(counts), {name}", inputs, family="binomial", **options, **FEW)
        yield _case(test, "(counts), sids", inputs, family="poisson", exposure="births", **FEW)
        for name in COUNT_DESIGNS["family's variance"]:
            made = counts_of(rng, "family's variance", name, rng.normal(0, 0.05, 100))
            inputs = {"formula": made.formula, "data": made.data}
            yield _case(test, f"(counts), {name}", inputs, **made.options, **FEW)
    ticks = load("lme4", "grouseticks")
    yield _anova("(counts), grouseticks", ticks, "TICKS ~ C(BROOD)", family="poisson", **FEW)
    for typ in (1, 3):
        data, options = simulated("binomial"), options_for("binomial")
        yield _anova("(counts)", data, "y ~ z + C(b) * x + C(a)", typ=typ, **options, **FEW)


def _dependent() -> Iterator[Case]:
    rng = np.random.default_rng(15)
    designs = [
        ("skewed, unequal", "nested", 3, 0.3),
        ("normal", "nested, covariate, weights", 6, 0.3),
        ("normal", "nested, blocks", 4, 0.3),
        ("normal", "nested, size effect", 12, 0.1),
        ("normal", "partly crossed, covariate", 6, 0.5),
        ("normal", "crossed, blocks", 8, 0.3),
        ("rare binary", "nested, covariate", 3, 0.3),
        ("poisson", "covariate, exposures, dispersions", 6, 5.0, 0.5),
        ("binomial", "exposures", 3, 10.0, 0.5),
    ]
    for design, test in product(designs, (ot.ot_anova, ot.ot_outliers)):
        made = dependent_data.simulated(rng, 0.8 * np.eye(20)[0], *design)
        name = f"(dependent rows), {design[0]}, {design[1]}"
        yield _case(test, name, {"formula": made.formula, "data": made.data}, **made.options, **FEW)
    for layout_name in ("nested", "partly crossed"):
        shifts = np.tile([0.0, 2.0], 3)
        made = dependent_data.simulated(rng, shifts, "normal", layout_name, 60, 0.3)
        yield _anova(
            f"(dependent rows), {layout_name}, a clear effect", made.data, **made.options, **FEW
        )
    states = load("AER", "Fatalities").assign(g=rng.permutation(336) % 80)
    options: dict[str, Any] = {"family": "poisson", "exposure": "pop"}
    yield _anova("(dependent rows), Fatalities", states, "fatal ~ C(g)", **options, **FEW)
    children = load("mlmRev", "egsingle")
    formula = "math ~ C(schoolid) + year"
    yield _anova("(dependent rows), egsingle", children, formula, cluster="childid", **FEW)


def _references() -> Iterator[Case]:
    rng, rows = np.random.default_rng(16), pd.DataFrame({"a": np.arange(96) // 6})
    rows["b"] = np.arange(96) % 6
    rows = rows.assign(x=rng.standard_normal(96) + rows["a"] / 8, n=rng.integers(20, 60, 96))
    shifts = np.array([0, 0, 1.5, -6, *[0] * 12])[rows["a"]]
    rows = rows.assign(y=shifts + rng.standard_normal(96), c=np.arange(96) // 2)
    rows["k"] = rng.binomial(rows["n"], special.expit(shifts / 3 - 1))
    rows = rows.sample(frac=1, random_state=rng)
    binomial, poisson = options_for("binomial"), options_for("poisson")
    calls: list[tuple[str, dict[str, Any]]] = [
        ("y ~ C(a)", {"control": 1, "method": "exact"}),
        ("y ~ C(a) + x", {"control": [0, 5], "alternative": "greater", "method": "exact"}),
        ("y ~ C(a) + C(b)", {"control": 9, "terms": "C(a)", "method": "permutation"}),
        ("y ~ C(a) + x", {"control": 0, "alternative": "greater", "use_var": "unequal"}),
        ("y ~ C(a)", {"control": 0, "alternative": "less", "cluster": "c"}),
        ("y ~ C(a)", {"target": -0.25, "method": "exact", "weights": "n"}),
        ("y ~ C(a)", {"target": 0.1, "alternative": "greater", "use_var": "unequal"}),
        ("y ~ C(a)", {"target": 0, "cluster": "b"}),
        ("y ~ C(a)", {"alternative": "less", "method": "exact"}),
        ("y ~ C(a) + x", {"alternative": "greater", "use_var": "unequal"}),
        ("k ~ C(a) + x", {"control": [0, 1], "use_var": "equal", **binomial}),
        ("k ~ C(a)", {"control": 0, "alternative": "less", "use_var": "unequal", **poisson}),
        ("k ~ C(a)", {"target": 0.25, "alternative": "less", "use_var": "equal", **binomial}),
        ("k ~ C(a)", {"target": 0.3, "use_var": "unequal", **poisson}),
    ]
    for formula, options in calls:
        yield _anova(f"(references), {formula}", rows, formula, **options, **FEW)
    table = rows[rows["b"] < 3].groupby("a")["y"].agg(n="size", mean="mean", var="var")
    for options in ({}, {"control": 4}, {"target": 0.5, "alternative": "less"}):
        yield _case(ot.ot_anova_from_stats, "(references)", dict(table), **options, **FEW)


def _summaries() -> Iterator[Case]:
    rng = np.random.default_rng(13)
    frames = {kind: measurements(rng, "80 x 1 to 20", kind).data for kind in ("normal", "t(5)")}
    for name, data in (frames | {"MathAchieve": one_way("MathAchieve")}).items():
        table = pd.DataFrame(data).groupby("g")["y"]
        given = dict(
            table.agg(n="size", mean="mean", var="var", skew="skew", kurtosis=pd.Series.kurt)
        )
        yield _case(ot.ot_anova_from_stats, name, given, **FEW)
        plain = {key: given[key] for key in ("n", "mean", "var")}
        for use_var in ("equal", "unequal"):
            yield _case(ot.ot_anova_from_stats, name, plain, use_var=use_var, **FEW)
        estimates = {"estimate": given["mean"], "se": (given["var"].mean() / given["n"]) ** 0.5}
        yield _case(ot.ot_outliers_from_estimates, name, estimates, **FEW)


def _correlated() -> Iterator[Case]:
    settings: list[tuple[str, Any, float, dict[str, Any]]] = [
        ("AR(0.8)", autoregressive(20, 0.8), 1.0, {"k": "adaptive"}),
        ("AR(0.8)", autoregressive(20, 0.8), 7.0, {"k": "adaptive"}),
        ("blocks", blocks((8, 0.9), (12, 0.5), (10, 0.0)), 6.0, {"k": 4}),
        ("real genes", genes(70), 9.0, {}),
        ("real genes", genes(70), 2.0, {"method": "simulation"}),
    ]
    for name, matrix, shift, options in settings:
        x = null_scores(matrix, 1, 14)[0] + shift * (np.arange(len(matrix)) < 3)
        label, options = f"(correlated), {name}, shift {shift}", options | {"n_resamples": 4000}
        yield _case(ot.ot_test, label, {"x": x, "corr": matrix}, **options)
        if "k" in options:
            inputs = {"p": 2 * special.ndtr(-np.abs(x)), "corr": matrix}
            yield _case(ot.ot_combine_pvalues, label, inputs, transform="fisher", **options)


def _sequences() -> Iterator[Case]:
    rng = np.random.default_rng(9)
    for n, shift in product([2, 10, 1000, 1_000_000], [2, 20]):
        x = rng.standard_normal(n) + shift * (np.arange(n) < 3)
        for k in dict.fromkeys(["storey", 1, n // 2, n, "adaptive"]):
            yield (
                f"ot_test, n = {n}, shift {shift}, k={k}",
                partial(_sequence, "ot_test", x, {"k": k}),
            )
    x = rng.standard_normal(300) * 1.1
    for method in ("asymptotic", "chi2", "simulation"):
        yield f"ot_test, method={method}", partial(_sequence, "ot_test", x, {"method": method})
    for name, (ours, theirs) in {
        "exponential": (stats.expon(scale=0.8), {"name": "exp", "rate": 1.25}),
        "t(4)": (stats.t(4), {"name": "t", "df": 4}),
    }.items():
        yield (
            f"ot_test, null={name}",
            partial(_sequence, "ot_test", np.abs(x), {"null": ours}, {"null": theirs}),
        )
    p = 2 * special.ndtr(-np.abs(x))
    for options in ({}, {"transform": "fisher"}, {"transform": "fisher", "k": "adaptive"}):
        yield f"ot_combine_pvalues, {options}", partial(_sequence, "ot_combine_pvalues", p, options)


def _sequence(
    function: str, x: Any, options: dict[str, Any], r_options: Any = None
) -> tuple[float, str]:
    ours = getattr(ot, function)(x, **options)
    fields = 'c("k", "statistic", "log.p.value", "mc.error", "p.method")'
    code = f"function(x, ...) unclass({function}(x, ...))[{fields}]"
    k, statistic, log_p, error, method = (
        v[0] for v in r_bridge.call(code, x, **(r_options or options)).values()
    )
    relative = np.hypot(
        error / max(np.exp(log_p), 1e-300), ours.mc_error / max(ours.pvalue, 1e-300)
    )
    ratios = [
        2.0 * (k != ours.k or method != ours.method),
        abs(statistic / ours.statistic - 1) / 1e-10,
        abs(log_p - ours.log_pvalue) / max(1e-6, 4 * relative * (method != "exact")),
    ]
    return float(max(ratios)), f"{method}, p-value {np.exp(log_p):.3g}"

"""The Python package against the R package, over sizes, options and awkward inputs."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import otstats as ot
import r_bridge
from validation.datasets import REAL, one_way
from validation.studies.scenarios import ERRORS, draw, layout

# A name, and a function that gives the worst difference over its tolerance, with a remark.
Case = tuple[str, partial[tuple[float, str]]]


def cases() -> list[Case]:
    return [*_sequences(), *_simulated(), *_awkward(), *_real()]


def _anova(name: str, data: Any, formula: str = "y ~ C(g)", **options: Any) -> Case:
    shown = "".join(f", {key}={value}" for key, value in options.items())
    return f"ot_anova, {name}{shown}", partial(_cross_check, formula, data, options)


def _cross_check(formula: str, data: Any, options: dict[str, Any]) -> tuple[float, str]:
    table = r_bridge.cross_check(formula, data, **options)
    ratios = table["difference"] / table["tolerance"].clip(lower=1e-300)
    worst = float(ratios.max()) if table.attrs["agree"] else max(float(ratios.max()), 2.0)
    if "method" not in table.index:
        return worst, "F table"
    p = table.loc["p-value"]
    return worst, f"{table.loc['method', 'note']}, p-value {p['r']:.3g} {p['note']}"


def _simulated() -> Iterator[Case]:
    rng = np.random.default_rng(6)

    def data(
        a: int, sizes: str, errors: str = "normal", shift: float = 1.0, spread: str = "equal"
    ) -> Any:
        codes = layout(a, sizes)
        return {"y": draw(rng, codes, errors, spread) + shift * (codes < 1 + a // 100), "g": codes}

    for (a, sizes), k in product(
        [(3, "20"), (12, "1 to 9"), (20, "5"), (60, "1 to 50"), (1000, "5")],
        ["storey", 1, "adaptive"],
    ):
        yield _anova(f"{a} groups of {sizes}", data(a, sizes), k=k, method="exact")
    for a, k in [(8, 2), (20, 19), (30, 30), (200, "storey"), (5000, "storey")]:
        yield _anova(f"{a} groups, far tail", data(a, "30", shift=5), k=k, method="exact")
    for method in ("asymptotic", "chi2", "published"):
        yield _anova("200 groups", data(200, "2 to 8", shift=3), method=method)
    for errors, (a, sizes) in product(ERRORS, [(10, "5"), (100, "2"), (100, "1 to 12")]):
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
            data(60, "1 to 40", errors, spread="lognormal 0.6"),
            use_var="unequal",
            n_resamples=199,
        )
        yield _anova(errors, data(100, "5", errors, shift=2), k="adaptive", method="permutation")
    yield _anova("25,000 groups", data(25_000, "4", spread="lognormal 0.3"), n_resamples=99)
    yield _anova("a far group", data(50, "5", "t(5)", shift=15), use_var="unequal")
    for k in ("storey", 2, "adaptive"):
        yield _anova("below the floor", data(40, "300", "lognormal", shift=3), k=k, n_resamples=99)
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
        yield _anova("several terms", two, "y ~ C(a) * C(b) + C(b) * bs(x, df=3)", typ=typ)


def _real() -> Iterator[Case]:
    rng = np.random.default_rng(8)
    for name in REAL:
        data = one_way(name)
        yield _anova(name, data, method="exact")
        few: dict[str, Any] = {"n_resamples": 199} if len(data) > 5000 else {}
        yield _anova(name, data, use_var="unequal", k=3, **few)
        yield _anova(name, data, **few)
        yield _anova(f"{name} shuffled", data.assign(g=rng.permutation(data["g"])), **few)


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
        abs(log_p - ours.log_pvalue) / max(1e-6, 4 * relative),
    ]
    return float(max(ratios)), f"{method}, p-value {np.exp(log_p):.3g}"

"""The order-threshold test of one term."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from otstats._data.options import Options
from otstats._distributions.adaptive import k_grid
from otstats._distributions.exact import log_pvalues_by_k
from otstats._distributions.pvalues import PValues, count_by_column
from otstats._distributions.top_k import grid_sums
from otstats._inference.choice import Basis, Choice
from otstats._inference.methods import Method
from otstats._inference.multiplicity import ByTTests, GroupPValues
from otstats._inference.named_tests import order_statistic
from otstats._inference.significance import Outcome, run_tests
from otstats._lazy import Lazy
from otstats._models.f_table import FTable
from otstats._models.term_fit import GroupEffects
from otstats._scores.effect_errors import EffectErrors
from otstats._types import Floats, Ints

Details = tuple[Lazy[GroupPValues], Lazy[Floats]]


@dataclass(frozen=True)
class TermTest:
    """The test's numbers, and how they were found. It holds no rows."""

    label: str
    groups: GroupEffects
    basis: Basis
    statistic: float
    k: int
    k_rule: int | str
    zscore: float
    p: PValues
    method: str
    scheme: str | None  # The sampler's; None where a closed form gave the p-value.
    warnings: tuple[str, ...]
    groupwise: Lazy[GroupPValues]
    log_p_by_k: Lazy[Floats]
    # Release 0.1.0 stored none of these.
    errors: EffectErrors | None = None
    test_se: Floats | None = None  # What each effect is divided by, to be tested on its own.
    largest_k: int | None = None  # Of `log_p_by_k`, which is at 1, 2, 4, ... unless it has `ks`.
    ks: Ints | None = None
    format_3: dict[str, Any] | None = None  # What `Format3` reads, in a result stored before 0.4.0.

    @property
    def grid(self) -> Ints:
        return k_grid(self.largest_k or self.groups.z.size) if self.ks is None else self.ks

    @property
    def pvalue(self) -> float:
        return float(self.p.value[0])

    @property
    def log_pvalue(self) -> float:
        return float(self.p.log[0])

    @property
    def at_floor(self) -> bool:
        return bool(np.any(self.p.at_floor))


def run_term_tests(
    table: FTable, choices: Iterable[Choice], options: Options
) -> tuple[FTable, tuple[TermTest, ...]]:
    """The tests, and the table with its coefficients' standard errors made to follow them."""
    tests = []
    for choice in choices:
        tests.append(run_term_test(choice, options))
        if choice.coefficients:
            table = table.with_coefficients(choice.coefficients())
    return table, tuple(tests)


def run_term_test(choice: Choice, options: Options) -> TermTest:
    method, null, label = choice.method, choice.method.null, choice.label
    statistic = order_statistic(options, null.asymptotic, f"groups of {label}", method.largest_k)
    ks, scheme = None, null.sampler.scheme
    if null.robust:
        assert isinstance(method.multiplicity, ByTTests) and statistic.k_rule
        found, ks = null.robust.run(statistic.k_rule, options), null.robust.grid
        outcome = Outcome(found.statistic, found.k, found.p, null.method, None)
        by_group, scheme = Lazy(method.multiplicity.pvalues), "sign flips"
        by_k = Lazy(partial(null.robust.by_k, options.seed))
        by_k = Lazy.ready(found.log_p_by_k[0]) if options.k == "adaptive" else by_k
    else:
        keep = partial(method.multiplicity.keep, method.largest_k)
        (outcome,) = run_tests([statistic], null, options, keep=keep)
        by_group, by_k = _details(method, outcome.kept, options.seed)
    drawn = outcome.p.n_resamples if null.robust else outcome.kept is not None
    published = options.approximation == "published"
    zscore = null.asymptotic.zscore(
        outcome.statistic * method.inflation, outcome.k, published=published
    )
    return TermTest(
        label=label,
        groups=method.score.groups,
        basis=choice.basis,
        statistic=float(outcome.statistic[0]),
        k=int(outcome.k[0]),
        k_rule=options.k,
        zscore=float(zscore[0]),
        p=outcome.p,
        method=options.approximation or null.method,
        scheme=scheme if drawn else None,
        warnings=choice.warn(),
        groupwise=by_group,
        log_p_by_k=by_k,
        errors=method.errors,
        test_se=method.score.test_se,
        largest_k=method.largest_k,
        ks=ks,
    )


def _details(method: Method, kept: Floats | None, seed: int) -> Details:
    """The p-values by group and by k. Closed forms can be slow, and wait until they are read."""
    null, grid = method.null, k_grid(method.largest_k)
    if kept is None:
        assert isinstance(method.multiplicity, ByTTests) and null.exact
        closed_forms = partial(log_pvalues_by_k, null.exact, null.observed)
        return Lazy(method.multiplicity.pvalues), Lazy(closed_forms)
    by_group, sums = np.split(kept, [-grid.size], axis=1)
    observed = grid_sums(null.observed, method.largest_k)
    by_k = np.log((1 + count_by_column(observed, sums)[0]) / (1 + len(sums)))
    return Lazy.ready(method.multiplicity.from_draws(null, by_group, seed)), Lazy.ready(by_k)

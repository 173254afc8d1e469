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
from otstats._inference.multiplicity import GroupPValues, drawn_envelope, group_pvalues
from otstats._inference.named_tests import order_statistic
from otstats._inference.null_model import NullModel
from otstats._inference.significance import Outcome, require_defined, run_tests
from otstats._lazy import Lazy
from otstats._models.f_table import FTable
from otstats._models.term_fit import GroupEffects
from otstats._scores.effect_errors import EffectErrors
from otstats._scores.rate_tests import RateTests
from otstats._types import Floats, Ints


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
    ks: Ints | None = None  # Of `log_p_by_k`, if they are not 1, 2, 4, ... up to all the groups.
    rates: RateTests | None = None  # For counts, what the intervals and the limits invert.
    format_3: dict[str, Any] | None = None  # What `Format3` reads, in a result stored before 0.4.0.

    @property
    def grid(self) -> Ints:
        return k_grid(self.groups.z.size) if self.ks is None else self.ks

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
    statistic = order_statistic(options, null.asymptotic, f"groups of {label}")
    ks, scheme = None, null.sampler.scheme
    if null.robust:
        assert statistic.k_rule
        found, ks = null.robust.run(statistic.k_rule, options), null.robust.grid
        outcome = Outcome(found.statistic, found.k, found.p, null.method)
        by_k = Lazy(partial(null.robust.by_k, found, options.seed))
        by_k = Lazy.ready(found.log_p_by_k[0]) if options.k == "adaptive" else by_k
        scheme, drawn = scheme if null.robust.simulated else "sign flips", found.p.n_resamples > 0
    else:
        (outcome,) = run_tests([statistic], null, options, by_k=True)
        by_k, drawn = _by_k(null, outcome.drawn_sums), outcome.drawn_sums is not None
    known = np.isfinite(method.score.groups.effects)
    require_defined(method.each.t[known], outcome.statistic, outcome.p.log)
    by_group = Lazy(partial(group_pvalues, method.each))
    if null.method == "simulation" or outcome.drawn_sums is not None:
        by_group = Lazy.ready(group_pvalues(method.each, drawn_envelope(null, options.seed)))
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
        ks=ks,
        rates=method.rates,
    )


def _by_k(null: NullModel, drawn_sums: Floats | None) -> Lazy[Floats]:
    """The p-values along k. Closed forms can be slow, and wait until they are read."""
    if drawn_sums is None:
        assert null.exact
        return Lazy(partial(log_pvalues_by_k, null.exact, null.observed))
    hits = count_by_column(grid_sums(null.observed), drawn_sums)[0]
    return Lazy.ready(np.log((1 + hits) / (1 + len(drawn_sums))))

"""How summaries and figures speak of each method."""

from typing import NamedTuple

from otstats._inference.term_test import TermTest
from otstats._models.f_table import FTable

# What may give a p-value in place of the draws.
SOURCES = {
    "control": "the smallest p_fwer, doubled",
    "Anderson": "the distribution of unadjusted effects",
    "Bonferroni": "Bonferroni's inequality",
    # In results stored before 0.4.0.
    "tails": "a bound from the counts' exact tails",
    "far group": "the t test of the strongest group",
    "Chernoff": "a Chernoff bound",
}
_ONE_DISTRIBUTION = "the groups of {term} share one distribution"


class Wording(NamedTuple):
    draws: str
    envelope: str
    hypothesis: str = "every group of {term} has the same mean"


_BY_SCHEME = {
    None: Wording("simulations", "normal-theory"),
    "simulation": Wording("simulations", "simulated"),
    "shuffle": Wording("permutations", "permutation", _ONE_DISTRIBUTION),
    "rotation": Wording("permutations (rotation shortcut)", "permutation", _ONE_DISTRIBUTION),
    "Freedman-Lane": Wording(
        "Freedman-Lane permutations", "permutation", "the errors share one distribution"
    ),
    "sign flips": Wording("sign flips", "sign-flip"),
    "sphere": Wording("sphere draws", "sphere-draw"),
}


def wording_of(test: TermTest) -> Wording:
    if test.method in ("robust", "random effects"):
        quantity = "rate" if test.basis.counts else "mean"
        return Wording("sign flips", "normal", f"every group of {{term}} has the same {quantity}")
    if test.scheme and test.method == "exact":
        return Wording("simulations on the design", "normal-theory")
    if test.basis.counts:
        return _BY_SCHEME[test.scheme]._replace(
            hypothesis="every group of {term} has the same rate"
        )
    return _BY_SCHEME[test.scheme]


def reference_of(fit: FTable, test: TermTest) -> str:
    """What a term's effects are measured from."""
    if test.basis.control:
        return "the control"
    if fit.target is not None:
        return "the target"
    return "the expected" if test.basis.counts else "the mean"


def describe_variances(test: TermTest) -> str:
    counts = test.basis.counts
    if counts is None or counts.own_dispersions:
        return {"unequal": "may differ", "equal": "assumed equal"}.get(
            test.basis.variances, "given"
        )
    return counts.family_name.capitalize() + (", scaled" if counts.dispersion != 1 else "")


def describe_k(rule: int | str) -> str:
    return {"storey": "data-driven", "adaptive": "adaptive"}.get(str(rule), "fixed")


def order_title(rule: int | str) -> str:
    return f"Order thresholding, {describe_k(rule)} k"

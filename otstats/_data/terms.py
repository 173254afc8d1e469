"""Expanding the right side of a formula with patsy, and refusing what it would pass over."""

from collections.abc import Callable
from math import comb
from typing import Any

# Nine fully crossed factors. Each term needs two fits, and each further factor doubles them.
MAX_TERMS = 512
_CROSSING = ("*", ":", "/")
# For a random effect or an error stratum, of the factor that is filled in.
DEPENDENT_ROWS = (
    "If {0} holds the groups to test, or blocks that cross them, write + C({0}). If each {0} lies "
    "within one group, that would give far too small a p-value: leave it out of the formula, and "
    'pass cluster="{0}"'
)


def expand_terms(text: str, formula: str, show: Callable[[str], str]) -> list[tuple[str, ...]]:
    """The terms other than the intercept, each as its factors' codes."""
    import patsy

    try:
        tree = _tree(text)
        objection = _first_objection(tree, show)
        terms = [] if objection else _terms(tree)
    except Exception as error:  # patsy lets the tokenizer's own errors through.
        reason = getattr(error, "message", str(error) or "it has a stray bracket or symbol")
        arithmetic = isinstance(error, patsy.PatsyError) and any(c in text for c in "+-*/")
        raise ValueError(
            f"Cannot parse the formula {formula!r}: {reason}. Write it like 'y ~ C(group)', "
            "with backticks around names that hold spaces or symbols"
            + (", and arithmetic on the right inside I()." if arithmetic else ".")
        ) from error
    if not objection and len(terms) > MAX_TERMS:
        objection = _too_many(len(terms))
    if objection or not terms:
        objection = objection or "has no groups; write it like 'y ~ C(group)'"
        raise ValueError(f"The formula {formula!r} {objection}.")
    return terms


def _tree(text: str) -> Any:
    from patsy.parse_formula import parse_formula

    return parse_formula(f"~ {text}").args[0]


def _terms(node: Any) -> list[tuple[str, ...]]:
    import patsy

    terms = patsy.ModelDesc.from_formula(type(node)("~", None, [node], node.origin)).rhs_termlist
    return [tuple(factor.code for factor in term.factors) for term in terms if term.factors]


def _first_objection(root: Any, show: Callable[[str], str]) -> str | None:
    """Inner nodes come first, so that nothing is expanded before its size is known."""
    nodes = [root]
    for node in nodes:
        nodes.extend(node.args)
    return next(filter(None, (_objection(node, show) for node in reversed(nodes))), None)


def _objection(node: Any, show: Callable[[str], str]) -> str | None:
    if node.type == "ZERO" or (node.type == "-" and node.args[-1].type == "ONE"):
        return (
            "removes the intercept, but the test compares groups with their common mean; leave "
            "out the '- 1' or '+ 0', or put arithmetic inside I()"
        )
    if node.type == "PYTHON_EXPR" and _has_bare_bar(node.token.extra):
        groups = show(node.token.extra.rpartition("|")[2].strip())
        return (
            f"has a |, but there are no random effects here. {DEPENDENT_ROWS.format(groups)}. For "
            "a logical or, write I(a | b)"
        )
    if len(node.args) != 2 or node.type not in (*_CROSSING, "-", "**"):
        return None
    left = _terms(node.args[0])
    if node.type == "**":
        return _power_objection(left, node.args[1], show)
    right = _terms(node.args[1])
    if node.type == "-":
        return _removal_objection(left, right, show)
    if len(left) == 1 and left == right:
        name = show(":".join(left[0]))
        return f"crosses {name} with itself, which adds nothing; for a square, write I({name}**2)"
    count = len(left) * len(right)
    return _too_many(count) if count > MAX_TERMS and node.type != "/" else None


def _power_objection(
    base: list[tuple[str, ...]], exponent: Any, show: Callable[[str], str]
) -> str | None:
    power = exponent.token.extra if exponent.type in ("NUMBER", "ONE") else ""
    if len(base) == 1:
        name = show(":".join(base[0]))
        return (
            f"has a power of {name}, which among terms means crossing and adds nothing; "
            f"write I({name}**{power or '...'})"
        )
    orders = range(1, min(int(power), len(base)) + 1) if power.isdecimal() else ()
    count = sum(comb(len(base), order) for order in orders)
    return _too_many(count) if count > MAX_TERMS else None


def _removal_objection(
    left: list[tuple[str, ...]], right: list[tuple[str, ...]], show: Callable[[str], str]
) -> str | None:
    present = set(map(frozenset, left))
    removed = {factor for term in right if frozenset(term) in present for factor in term}
    idle = [term for term in right if not removed.issuperset(term)]
    if not idle:
        return None
    return (
        f"removes {show(' + '.join(map(':'.join, idle)))}, which is not among the terms before "
        "it; for a difference write I(a - b), and for a name with a hyphen use backticks"
    )


def _too_many(count: int) -> str:
    return (
        f"has at least {count:,} terms, and the limit is {MAX_TERMS}; keep the low-order "
        "interactions, as in (a + b + c)**2"
    )


def _has_bare_bar(code: str) -> bool:
    from patsy.tokens import python_tokenize

    depth = 0
    for _, text, _ in python_tokenize(code) if "|" in code else ():
        depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
        if text == "|" and depth == 0:
            return True
    return False

"""Splitting a formula into its response and terms, and naming its columns."""

import ast
import keyword
import re
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from otstats._data.terms import DEPENDENT_ROWS, expand_terms

# Quoted text is matched first, so that what is inside it is left alone. Names take in every
# character beyond ASCII, since \w leaves out accents and vowel signs that are typed apart.
TOKEN = re.compile(
    r"""(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')|`(?P<ticks>[^`]+)`"""
    r"""|(?<![\w.])(?P<name>(?:[A-Za-z_]|[^\x00-\x7f\s])(?:[\w.]|[^\x00-\x7f\s])*)"""
    r"""|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"""
    r"""|(?P<symbol>%(?:in|/|\*)?%|\|\||&&|\*\*|//|[<>=!]=|\S)"""
)
AS_FACTOR = "_as_factor_"  # Python cannot parse as.factor.
GROUP_MARKERS = ("C", "factor", AS_FACTOR)
_KEYWORDS = set(keyword.kwlist) - {"True", "False", "None"}
_R_ONLY = {
    "%in%": "for b within a, write a / b; for membership, write x.isin([...])",
    "%%": "write %",
    "%/%": "write //",
    "%*%": "write @ inside I()",
    "||": f"for a logical or, write I(a | b). {DEPENDENT_ROWS.format('g')}",
    "&&": "write I(a & b)",
    "!": "write I(~a)",
    "$": "write the column's name alone",
    "#": "remove the comment, or put backticks around the name",
    "as.numeric": "write x.astype(float)",
    "as.integer": "write x.astype(int)",
    "as.character": "write C(x)",
    "is.na": "write x.isna()",
}


@dataclass(frozen=True)
class Formula:
    """A response and terms, each a tuple of factor codes, ordered as R orders them."""

    response: str
    terms: list[tuple[str, ...]]
    # Stand-ins for column names that are not Python names: (column, as the user wrote it).
    aliases: dict[str, tuple[str, str]]

    def show(self, code: str) -> str:
        """A factor's code as the user wrote it."""
        code = code.replace(AS_FACTOR, "as.factor")
        return re.sub(r"_column_\d+_", lambda m: self.aliases.get(m[0], ("", m[0]))[1], code)

    def tree(self, code: str) -> ast.expr:
        try:
            return ast.parse(code, mode="eval").body
        except SyntaxError as error:
            raise ValueError(
                f"{self.show(code)!r} in the formula is not a column name or a Python "
                "expression; put backticks around names that hold spaces or symbols."
            ) from error

    def column(self, node: ast.AST) -> str | None:
        """The column that a node names, if it is no more than a name."""
        if isinstance(node, ast.Name):
            return self.aliases.get(node.id, (node.id,))[0]
        if isinstance(node, ast.Call) and is_call(node, "Q"):
            return getattr(node.args[0], "value", None)
        return None


def caller_namespace() -> Mapping[str, Any]:
    """The variables of whoever called the public function that calls this."""
    caller = sys._getframe(2)
    return {**caller.f_globals, **caller.f_locals}


def call_among(names: Mapping[str, Any], function: Any, /, *args: Any, **options: Any) -> Any:
    """Call a public function so that its formula finds these names, and none of ours."""
    return eval("lambda __f, /, *__a, **__k: __f(*__a, **__k)", dict(names))(
        function, *args, **options
    )


def parse(formula: str, columns: Collection[str], *, one_sided: bool = False) -> Formula:
    """The left side is arithmetic, as in R. The right side is patsy's algebra of terms.

    A `one_sided` formula has no left side, and its response is empty.
    """
    if not isinstance(formula, str):
        example = "~ C(group)" if one_sided else "y ~ C(group)"
        raise TypeError(
            f'formula must be text such as "{example}", but it is a {type(formula).__name__}.'
        )
    text, aliases = _as_python(formula, set(columns))
    left, right = _sides(text, formula, one_sided)
    show = Formula("", [], aliases).show
    if "." in (token["symbol"] for token in TOKEN.finditer(right) if _stands_alone(token)):
        raise ValueError(
            f"The formula {formula!r} has a dot for the other columns. Name them, with C() around "
            f"numeric group codes: {_other_columns(show(left), columns)}"
        )
    if left and not left.isidentifier():
        left = expand_terms(f"I({left})", formula, show)[0][0][2:-1]
    terms = expand_terms(right, formula, show)
    return Formula(left, sorted(terms, key=len), aliases)


def right_side(formula: str) -> str:
    """The formula from its ~ on."""
    return f"~ {_sides(formula, formula, one_sided=False)[1]}"


def _as_python(formula: str, columns: set[str]) -> tuple[str, dict[str, tuple[str, str]]]:
    """The formula with stand-ins for awkward names, and with R's powers spelt as Python's."""
    stand_ins: dict[str, tuple[str, str]] = {}

    def stand_in(column: str, written: str) -> str:
        return stand_ins.setdefault(column, (f"_column_{len(stand_ins)}_", written))[0]

    def replace(token: re.Match[str]) -> str:
        name, (head, dot, rest) = token["name"], token[0].partition(".")
        # Python would fold some letters beyond ASCII into others, and so read another column.
        if name in columns and (dot or name in _KEYWORDS or not name.isascii()):
            return stand_in(name, name)
        if name and head in columns and not head.isascii():
            return stand_in(head, head) + dot + rest
        if token["ticks"]:
            return stand_in(token["ticks"], token[0])
        if token[0] in _R_ONLY:
            raise ValueError(
                f"The formula {formula!r} has {token[0]}, which is not read here; "
                f"{_R_ONLY[token[0]]}."
            )
        if token[0] == "^" and _beside_a_number(token):
            return "**"
        return AS_FACTOR if name == "as.factor" else token[0]

    text = TOKEN.sub(replace, formula)
    return text, {alias: (column, shown) for column, (alias, shown) in stand_ins.items()}


def _beside_a_number(token: re.Match[str]) -> bool:
    before, after = token.string[: token.start()], token.string[token.end() :]
    return bool(re.match(r"[\s(-]*\.?\d", after) or re.search(r"(?<![\w.])[\d.]+\s*$", before))


def _stands_alone(token: re.Match[str]) -> bool:
    return not re.match(r"\s*\w", token.string[token.end() :])


def _sides(text: str, formula: str, one_sided: bool) -> tuple[str, str]:
    depth = 0
    for token in TOKEN.finditer(text):
        depth += (token[0] in ("(", "[", "{")) - (token[0] in (")", "]", "}"))
        if token[0] != "~" or depth:
            continue
        left, right = text[: token.start()].strip(), text[token.end() :].strip() or "1"
        if bool(left) != one_sided:
            return left, right
        if one_sided:
            raise ValueError(
                f"The formula {formula!r} has a response, but the responses are given apart from "
                "it. Leave its left side empty, as in '~ C(group)'."
            )
    if depth:
        raise ValueError(f"Cannot parse the formula {formula!r}: its brackets do not match.")
    if one_sided:
        return "", text.strip() or "1"
    raise ValueError(
        f"The formula {formula!r} needs one response, as in 'y ~ C(group)'. For many, use "
        "ot_anova_many, or on the command line, --responses."
    )


def _other_columns(response: str, columns: Collection[str]) -> str:
    others = [str(name) for name in columns if name not in mentioned_names(response)]
    written = [name if name.isidentifier() else f"`{name}`" for name in others[:8]]
    return f"{response} ~ {' + '.join(written)}{' + ...' if len(others) > 8 else ''}"


def is_call(node: ast.AST, *names: str) -> bool:
    return (
        isinstance(node, ast.Call) and getattr(node.func, "id", None) in names and bool(node.args)
    )


def mentioned_names(formula: str) -> set[str]:
    """Everything in the formula that could be a column's name."""
    named = (t for t in TOKEN.finditer(formula) if t.lastgroup in ("ticks", "name", "text"))
    return {t["name"] or t[0][1:-1] for t in named}


class Roles(NamedTuple):
    """The columns that a formula uses. Each is in one of the first three sets."""

    labels: set[str]
    numbers: set[str]
    either: set[str]
    computed: set[str]  # Those that stand anywhere but alone or in C().
    operands: set[str]  # Of those, the ones in arithmetic or a function, and not beside text.


def column_roles(formula: str, columns: Collection[str], *, one_sided: bool = False) -> Roles:
    parsed = parse(formula, columns, one_sided=one_sided)
    trees = [parsed.tree(code) for term in parsed.terms for code in term]
    response = ast.Constant(None) if one_sided else parsed.tree(parsed.response)
    marked = [t for t in trees if isinstance(t, ast.Call) and is_call(t, *GROUP_MARKERS)]
    labels = {parsed.column(tree.args[0]) for tree in marked}
    nodes = [node for tree in (response, *trees) for node in ast.walk(tree)]
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    nodes = [node for node in nodes if node not in called]
    used, numbers = {parsed.column(node) for node in nodes}, {parsed.column(response)}
    # A column that is groups in one place and computed with in another has to be numbers.
    operands = [
        list(ast.iter_child_nodes(node))
        for node in nodes
        if isinstance(node, ast.BinOp | ast.Compare | ast.Call) and node not in marked
    ]
    numeric = [parts for parts in operands if not any(map(_is_text, parts))]
    computed = {parsed.column(part) for parts in numeric for part in parts}
    labels -= computed | {parsed.column(tree) for tree in trees}
    alone = [response, *trees, *(tree.args[0] for tree in marked)]
    within = {parsed.column(node) for node in nodes if node not in alone}
    roles = labels - numbers, numbers, used - labels - numbers, within, computed
    return Roles(*({name for name in role if name in columns and name} for role in roles))


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)

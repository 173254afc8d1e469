"""The `otstats` command."""

import argparse
import json
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NoReturn

import otstats as ot
from otstats._cli import output
from otstats._cli.files import read_table
from otstats._cli.table import Request, Table
from otstats._data.events import FAMILY_NAMES
from otstats._data.formula import call_among
from otstats._data.frames import SAMPLES, stacked
from otstats._data.options import ANOVA_METHODS, USE_VAR
from otstats._report.text import printable

_COLUMN_OPTIONS = ["weights", "trials", "exposure"]
_OPTIONS = ["k", "method", "use_var", "scores", "missing", "typ", "terms", "n_resamples", "rng"]
_OPTIONS += ["alternative", "control", "target", "family", "cluster", "workers", *_COLUMN_OPTIONS]
_READING = ["encoding", "sep", "header_line", "sheet", "decimal", "na"]
_NO_MEMORY = (
    "There is not enough memory for this file. Let a database such as DuckDB summarise the groups. "
    "For a one-way model of measurements, pass those to ot_anova_from_stats; for counts, add up "
    "the events and the trials or exposure of the rows that are alike in every term."
)
_PLOTS = {"plot": "plot", "funnel": "plot_funnel", "caterpillar": "plot_caterpillar"}
_STYLE = ["mark", "highlight", "log"]
_NOT_FOR_OUTLIERS = ["method", "scores", "control", "target"]
_NOT_FOR_WIDE = ["responses", "cluster", *_COLUMN_OPTIONS]
_NOT_FOR_MANY = ["outliers", "trials", "exposure", "n_groups", "groups", "export", *_PLOTS]


class _Once(argparse.Action):
    """Stores a flag's value. A second value would silently replace the first."""

    def __call__(self, parser: Any, given: Any, value: Any, flag: str | None = None) -> None:
        if flag and getattr(given, self.dest) is not None:
            parser.error(f"{flag} is given twice, but takes one value; leave one out")
        setattr(given, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"otstats: error: {message} (see otstats --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="otstats",
        description="Order-threshold ANOVA of the data in a file.",
        epilog="The formula is run as Python code: take it only from someone you trust.",
        allow_abbrev=False,
    )
    parser.register("action", None, _Once)
    parser.add_argument("formula", nargs="?", help='for instance "y ~ C(group)"')
    parser.add_argument(
        "file",
        nargs="?",
        default="-",
        help="a file or a Parquet folder; - for stdin",
    )
    parser.add_argument("--version", action="version", version=f"otstats {ot.__version__}")
    test = parser.add_argument_group("the test (as in ot_anova)").add_argument
    test("--outliers", action="store_true", help="run ot_outliers in its place")
    test("--alternative", choices=("two-sided", "greater", "less"))
    test("--control", action="append", metavar="LABEL", help="repeat it to pool several groups")
    test("--target", type=float, metavar="VALUE", help="the mean or rate that groups should have")
    test("--k", type=lambda k: int(k) if k.isdecimal() else k, help="integer, storey or adaptive")
    test("--method", choices=ANOVA_METHODS)
    test("--use-var", choices=USE_VAR)
    test("--weights", metavar="COLUMN")
    test("--family", choices=FAMILY_NAMES)
    test("--trials", metavar="COLUMN", help="for --family binomial")
    test("--exposure", metavar="COLUMN", help="for --family poisson")
    test("--cluster", metavar="COLUMN", help="rows that share its value may be dependent")
    test("--scores", choices=("normal",))
    test("--missing", choices=("drop", "raise"))
    test("--typ", type=int, choices=(1, 2, 3), help="type of sums of squares")
    test("--terms", action="append", metavar="TERM", help="a term to test; may be repeated")
    test("--n-resamples", type=int, metavar="N")
    test("--rng", type=int, metavar="SEED")
    many = parser.add_argument_group('many responses (with a formula like "~ C(group)")')
    many.add_argument(
        "--responses",
        action="append",
        metavar="COLUMNS",
        help="names with commas between, or a pattern such as 'gene*'; may be repeated",
    )
    many.add_argument("--workers", type=int, metavar="N", help="processes; -1 for all cores")
    read = parser.add_argument_group("reading (found from the file unless given)").add_argument
    read("--wide", action="store_true", help="each column is a group's sample; give no formula")
    read("--sep", help="one character, tab or space")
    read("--decimal", choices=(".", ","), metavar="MARK", help=". or ,")
    read("--encoding")
    read("--header-line", type=int, metavar="N", help="the line of the column names, from 1")
    read("--sheet", help="the sheet of an xlsx file, or the data set of a SAS transport file")
    read("--na", action="append", metavar="TEXT", help="marks a missing value; may be repeated")
    write = parser.add_argument_group("output").add_argument
    write("--json", action="store_true", help="print JSON in place of the summary")
    write("--n-groups", type=int, metavar="N", help="groups in the summary (5)")
    write("--groups", metavar="OUT.csv", help="write the table of groups")
    write("--plot", metavar="OUT.png", help="draw the ordered effects")
    write("--funnel", metavar="OUT.png", help="draw the funnel plot")
    write("--caterpillar", metavar="OUT.png", help="draw the caterpillar plot")
    write("--mark", choices=("fwer", "fdr"), help="the error rate by which those two mark groups")
    write("--highlight", action="append", metavar="LABEL", help="a group for them to name")
    write("--log", action="store_true", default=None, help="they put ratios on a log axis")
    write("--pointwise", action="store_true", help="the funnel has 95%% and 99.8%% limits")
    write("--export", metavar="FOLDER", help="write the data and a script that repeats this in R")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_intermixed_args(argv)
    if args.wide:
        if args.file != "-":
            parser.error("--wide takes a file and no formula; leave the formula out")
        args.formula, args.file = SAMPLES, args.formula or "-"
    elif args.formula is None:
        parser.error('give a formula such as "y ~ C(group)", or --wide')
    if args.file == "-" and sys.stdin.isatty():
        parser.error("name a file, or pipe the data in")
    if clash := _clash(args):
        parser.error(clash)
    try:
        _run(args)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:  # A formula is code, so a user's mistake can raise anything.
        plain = isinstance(error, ValueError | TypeError | ImportError)
        message = str(error) if plain else f"{type(error).__name__}: {error}"
        if isinstance(error, MemoryError):
            message = _NO_MEMORY
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}."
        print(f"otstats: error: {printable(message)}", file=sys.stderr)
        return 1
    return 0


def _clash(args: argparse.Namespace) -> str | None:
    """Why the flags do not go together, if they do not."""
    given = {name for name, value in vars(args).items() if value is not None and value is not False}
    refusals = {"outliers": _NOT_FOR_OUTLIERS, "responses": _NOT_FOR_MANY, "wide": _NOT_FOR_WIDE}
    for flag, others in refusals.items():
        if flag in given and (refused := [name for name in others if name in given]):
            return f"--{flag} takes no --{refused[0].replace('_', '-')}; leave one of them out"
    if args.responses and args.family not in (None, "gaussian"):
        return "--responses is for measurements; test counts one response at a time"
    if not (args.funnel or args.caterpillar) and (idle := given & {*_STYLE}):
        return f"--{min(idle)} is for --funnel or --caterpillar; add one, or leave it out"
    if args.pointwise and not args.funnel:
        return "--pointwise is for --funnel; add that, or leave it out"
    if "workers" in given and not args.responses:
        return "--workers is for --responses; leave it out"
    return None


def _run(args: argparse.Namespace) -> None:
    _check_outputs(args)
    amounts = frozenset(getattr(args, name) for name in _COLUMN_OPTIONS) - {None}
    worded = args.family == "binomial" and not args.trials
    reading = {name: getattr(args, name) for name in _READING}
    request = Request(args.formula, amounts, worded, args.cluster, args.responses or (), **reading)
    if args.wide:
        # A formula that takes no column leaves them all as responses.
        table = read_table(args.file, Request("~ C(0)", responses=["*"], **reading))
        samples = {name: table.columns[name] for name in table.selection.responses}
        table.columns = dict(stacked(samples))
    else:
        table = read_table(args.file, request)
    options = {name: getattr(args, name) for name in _OPTIONS if getattr(args, name) is not None}
    text = (_many if args.responses else _one)(args, table, options)
    for note in table.notes:
        print(f"otstats: warning: {printable(note)}", file=sys.stderr)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _one(args: argparse.Namespace, table: Table, options: dict[str, Any]) -> str:
    """Test the formula's response, write any files, and give what is to be printed."""
    test = ot.ot_outliers if args.outliers else ot.ot_anova
    result = _noting_warnings(test, args.formula, table, options)
    if args.export:
        _export(test, args, table.data, options)
    if args.groups:
        output.write_groups(result, args.groups)
    style = {name: getattr(args, name) for name in _STYLE if getattr(args, name) is not None}
    limits = {"alpha": [0.05, 0.002], "simultaneous": False} if args.pointwise else {}
    for flag, own in {"plot": {}, "funnel": style | limits, "caterpillar": style}.items():
        if getattr(args, flag):
            output.write_plot(result, _PLOTS[flag], getattr(args, flag), own)
    if args.json:
        return json.dumps(output.as_json(result, table.notes), indent=2)
    return str(result.summary() if args.n_groups is None else result.summary(args.n_groups))


def _many(args: argparse.Namespace, table: Table, options: dict[str, Any]) -> str:
    options = options | {"responses": table.selection.responses}
    options.pop("family", None)
    result = _noting_warnings(ot.ot_anova_many, args.formula, table, options)
    if args.json:
        return json.dumps(output.many_as_json(result, table.notes), indent=2)
    return output.many_as_csv(result)


def _noting_warnings(test: Any, formula: str, table: Table, options: dict[str, Any]) -> Any:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call_among({}, test, formula, table.data, **options)
    table.notes += [str(warning.message) for warning in caught]
    return result


def _export(
    test: Any, args: argparse.Namespace, data: dict[str, Any], options: dict[str, Any]
) -> None:
    # The bridge is found by its entry point, as this package never imports it.
    for exporter in entry_points(group="otstats.exporters", name="r"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The analysis has given them already.
            call_among({}, exporter.load(), args.formula, data, args.export, test=test, **options)
        return
    raise ImportError("--export needs otstats to be installed; run pip install . in its folder.")


def _check_outputs(args: argparse.Namespace) -> None:
    if args.export and Path(args.export).exists() and any(Path(args.export).iterdir()):
        raise ValueError(f"--export is {args.export}, which is not empty; name a new folder.")
    for name in ("groups", *_PLOTS):
        flag, path = f"--{name}", getattr(args, name)
        if path and not Path(path).resolve().parent.is_dir():
            raise ValueError(f"{flag} is {path}, but that folder does not exist; create it first.")
        if path and Path(path).exists() and args.file != "-" and Path(path).samefile(args.file):
            raise ValueError(f"{flag} is {path}, which would overwrite the data; choose another.")

"""The docs' examples, and the rules of the layout."""

import ast
import doctest
import inspect
import pydoc
import re
import shlex
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import otstats as ot
import r_bridge
from otstats import _tuning
from otstats._cli.main import main
from otstats._results.format_1 import OLD_MODULES
from validation.studies.distributions import PUBLISHED

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLOORS = [
    "_distributions",
    "_data",
    "_models",
    "_scores",
    "_samplers",
    "_inference",
    "_report",
    "_results",
    "_many",
    "_api",
    "_power",
    "_cli",
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def pages_with(language):
    return [
        pytest.param(page, id=page.name, marks=[pytest.mark.r] * (page.name == "r.md"))
        for page in PAGES
        if blocks(page, language)
    ]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")
@pytest.mark.parametrize("page", pages_with("pycon"))
def test_python_examples(page, checkout):
    test = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, None, 0
    )
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(test)
    assert attempted and not failed


@pytest.mark.parametrize("page", pages_with("console"))
def test_command_examples(page, checkout, capsys):
    for block in blocks(page, "console"):
        command, _, expected = block.partition("\n")
        assert main(shlex.split(command.removeprefix("$ otstats"))) == 0
        assert doctest.OutputChecker().check_output(
            expected, capsys.readouterr().out, doctest.ELLIPSIS
        )


@pytest.mark.parametrize("page", pages_with("r"))
def test_r_examples(page, checkout):
    code = "\n".join(blocks(page, "r")).replace("library(otstats)", "")
    Path("example.R").write_text(r_bridge._session.package_source() + "\n" + code, encoding="utf-8")
    printed = subprocess.run(
        ["Rscript", "example.R"], capture_output=True, text=True, check=True
    ).stdout
    expected = re.findall(r"^#> (.*)", code, re.M)
    assert expected and all(line in printed for line in expected)


def imported_by(source, module):
    """The full name of everything that the source of a module imports, relative or not."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            found |= {f"{origin}.{alias.name}" for alias in node.names}
    return found


def imports_in(folder):
    """For each module below a folder, what it imports."""
    files = {".".join(f.relative_to(ROOT).with_suffix("").parts): f for f in folder.rglob("*.py")}
    return {
        name.removesuffix(".__init__"): imported_by(file.read_text("utf-8"), name)
        for name, file in files.items()
    }


@pytest.mark.parametrize(
    "source",
    [
        "import otstats._cli.main",
        "from otstats import _cli",
        "from .. import _cli",
        "def f():\n    from .._cli.main import main",
    ],
)
def test_every_form_of_import_is_seen(source):
    (name,) = imported_by(source, "otstats._distributions.top_k")
    assert name.startswith("otstats._cli")


def test_imports_point_down():
    for rank, floor in enumerate(FLOORS):
        used = set().union(*imports_in(ROOT / "otstats" / floor).values())
        banned = ("r_bridge", "rpy2", "validation", *(f"otstats.{f}" for f in FLOORS[rank + 1 :]))
        if floor == "_distributions":
            banned += ("pandas", "patsy")
        assert used and not [name for name in used if name.startswith(banned)]


def test_every_folder_has_a_floor():
    assert {file.parent.name for file in ROOT.glob("otstats/*/__init__.py")} == set(FLOORS)


def import_order(imports):
    """The modules, each after those that it imports. A circle raises CycleError."""

    def module_of(name):
        return name if name in imports else name.rpartition(".")[0]

    graph = {module: set(map(module_of, names)) for module, names in imports.items()}
    return list(TopologicalSorter(graph).static_order())


@pytest.mark.parametrize("package", ["otstats", "r_bridge", "validation"])
def test_no_files_import_each_other_in_a_circle(package):
    imports = imports_in(ROOT / package)
    assert len(imports) > 3 and set(import_order(imports)) >= set(imports)


def test_a_circle_is_seen():
    with pytest.raises(CycleError):
        import_order({"p.a": {"p.b.f"}, "p.b": {"p.c"}, "p.c": {"p.a.g"}})


def test_the_bridge_uses_one_seam():
    used = set().union(*imports_in(ROOT / "r_bridge").values())
    inner = {name.split(".")[1] for name in used if name.startswith("otstats.")}
    assert inner == {"_bridge_seam"}


def test_public_modules_hold_only_public_functions():
    for file in (ROOT / "otstats/_api").glob("*.py"):
        nodes = ast.parse(file.read_text("utf-8")).body
        defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
        assert defined <= set(ot.__all__)


def test_no_file_takes_the_name_of_a_module_of_format_1():
    taken = [ROOT / "otstats" / name.replace(".", "/") for name in OLD_MODULES]
    assert not [p for p in taken if p.with_suffix(".py").exists() or (p / "__init__.py").exists()]


@pytest.mark.r
def test_r_has_the_same_tuning_constants():
    ours = {name.lower(): value for name, value in vars(_tuning).items() if name.isupper()}
    code = "function(file) { e <- new.env(); sys.source(file, e); as.list(e) }"
    theirs = r_bridge.call(code, str(ROOT / "r_bridge/otstats/R/tuning.R"))
    assert {name: value[0] for name, value in theirs.items()} == ours


def test_import_loads_no_heavy_module_and_makes_no_false_one():
    code = "import sys, otstats; print({n: hasattr(m, '__file__') for n, m in sys.modules.items()})"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    has_file = ast.literal_eval(printed)
    heavy = {"statsmodels", "matplotlib", "patsy", "tqdm", "rpy2", "polars", "scipy.stats"}
    assert has_file["otstats"] and not heavy & set(has_file)
    assert all(real for name, real in has_file.items() if name.startswith("otstats"))


@pytest.mark.parametrize("name", ot.__all__)
def test_public_objects_show_their_source_and_a_short_signature(name):
    public = getattr(ot, name)
    assert re.search(rf"^(def|class) {name}\b", inspect.getsource(public), re.M)
    if inspect.isfunction(public):
        signature = pydoc.render_doc(public, renderer=pydoc.plaintext).partition("\n    ")[0]
        assert "numpy." not in signature and len(str(inspect.signature(public))) < 700


@pytest.mark.parametrize("kind", [ot.AnovaResult, ot.OutlierResult, ot.GlobalTestResult])
def test_sphinx_takes_no_part_of_a_propertys_first_line_for_its_type(kind):
    members = inspect.getmembers(kind, lambda member: isinstance(member, property))
    first_lines = [value.__doc__.splitlines()[0] for name, value in members if name[0] != "_"]
    assert first_lines and not [line for line in first_lines if ":" in line]


def test_versions_agree():
    assert f"Version: {ot.__version__}\n" in (ROOT / "r_bridge/otstats/DESCRIPTION").read_text()
    assert f"\nversion: {ot.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_docstrings_give_the_measured_levels():
    page = (ROOT / "docs/results/accuracy.md").read_text(encoding="utf-8")
    page = page.partition("<!-- approximations -->")[2]
    for name, test in PUBLISHED.items():
        level = re.search(rf"^\| {name} \| (\S+)", page, re.M)[1]
        assert f"true level at 0.05 is {level}" in " ".join(
            getattr(test, "func", test).__doc__.split()
        )


def test_the_demo_is_the_readmes_and_does_not_warn(checkout, capsys):
    command = blocks(PAGES[0], "console")[0].partition("\n")[0].removeprefix("$ ")
    assert f"$(BIN)/{command}\n" in (ROOT / "Makefile").read_text()
    assert main(shlex.split(command)[1:]) == 0 and not capsys.readouterr().err


def test_the_tests_mirror_the_floors():
    folders = {file.parent.name for file in ROOT.glob("tests/*/test_*.py")}
    assert folders == {floor[1:] for floor in FLOORS} | {"bridge", "released"}

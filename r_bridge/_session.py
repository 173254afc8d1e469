"""Running R through rpy2. Values cross as plain vectors, and are never parsed as code."""

import os
import re
import shutil
import subprocess
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from r_bridge._conversion import from_r, to_list

HERE = Path(__file__).parent
_OLD_R_PINS = "'rpy2<3.6.7' 'rpy2-rinterface<3.6.6'"
# rpy2-rinterface 3.6.6, which rpy2 3.6.7 requires, calls functions that R gained in 4.5.
_NEW_R = (4, 5)
# Before 3.6 these were one package, so installing one version over another mixes their files.
_UNINSTALL = "pip uninstall rpy2 rpy2-rinterface rpy2-robjects"
# rpy2 sets this to R's own. Python workers started later would then load the system's libpython.
_LIBRARY_PATH = "LD_LIBRARY_PATH"
# Errors and warnings are caught in R, so that nothing is printed on the way to Python.
_GUARD = """function(f, arguments) tryCatch(
    list(value = suppressWarnings(do.call(f, arguments, quote = TRUE), "otstats_warning")),
    error = function(e) list(error = conditionMessage(e)))"""


class RUnavailableError(ImportError):
    """R or rpy2 is missing, or their versions do not match."""


class RError(RuntimeError):
    """An error raised in R, with R's message."""


def package_source() -> str:
    """The R package and the comparison code, as one file."""
    files = [*sorted((HERE / "otstats" / "R").glob("*.R")), HERE / "compare.R"]
    return "\n".join(file.read_text(encoding="utf-8") for file in files)


def _r_home() -> str | None:
    """Where R is. rpy2 knows best, as it also reads the Windows registry."""
    try:
        from rpy2.situation import get_r_home

        return get_r_home()
    except ImportError:
        program = shutil.which("R")
        asked = program and subprocess.run([program, "RHOME"], capture_output=True, text=True)
        return os.environ.get("R_HOME") or (asked.stdout.strip() if asked else None)


def _advice(home: str | None) -> str:
    """What to install, given R's version where that can be read."""
    description = Path(home or "", "library", "base", "DESCRIPTION")
    text = description.read_text("utf-8") if home and description.is_file() else ""
    if found := re.search(r"^Version: (\d+)\.(\d+)", text, re.M):
        wanted = "rpy2" if tuple(map(int, found.groups())) >= _NEW_R else _OLD_R_PINS
        steps = f"For R {found[1]}.{found[2]}, run: {_UNINSTALL}, then: pip install {wanted}"
    else:
        steps = (
            "Install R 4.1 or later (on Debian: apt-get install r-base-core r-base-dev), then "
            f"run: pip install rpy2, or for R before 4.5: pip install {_OLD_R_PINS}"
        )
    return f"{steps}. r_bridge.export works without R or rpy2."


@cache
def _start() -> tuple[Any, Any]:
    home = _r_home()
    if home is None:
        raise RUnavailableError(f"R was not found. {_advice(None)}")
    libraries = os.environ.get(_LIBRARY_PATH)
    try:
        robjects = import_module("rpy2.robjects")
    except Exception as error:  # A mismatched R fails in cffi, with its own exception type.
        missing = isinstance(error, ModuleNotFoundError)
        cause = "rpy2 is not installed" if missing else f"rpy2 cannot load this R ({error})"
        raise RUnavailableError(f"{cause}. {_advice(home)}") from error
    finally:
        os.environ.pop(_LIBRARY_PATH, None)
        if libraries is not None:
            os.environ[_LIBRARY_PATH] = libraries
    with robjects.default_converter.context():
        # An R that runs inside Python counts as interactive, and would print progress bars.
        robjects.r("options(otstats.progress = FALSE)")
        load = robjects.r("function(text) { e <- new.env(); eval(str2expression(text), e); e }")
        return robjects, load(package_source())


def call(function: str, *args: Any, **kwargs: Any) -> Any:
    """Call an R function, with the functions of the R package in scope.

    Parameters
    ----------
    function : str
        R code that gives a function. Only this is run as code, so keep data out of it.
    *args, **kwargs
        Numbers, text, one-dimensional arrays, and dicts of these (as named lists).
        None, pandas' NA and masked entries within an array become R's NA.

    Returns
    -------
    The result, with vectors as numpy arrays, factors as their labels and named lists as
    dicts. R's NA becomes NaN among numbers, and None among text and booleans.

    Raises
    ------
    RUnavailableError
        With what to install.
    RError
        With R's own message.
    """
    robjects, scope = _start()
    with robjects.default_converter.context():
        guard = robjects.r(_GUARD)
        build = robjects.r("function(code, e) function(...) eval(str2lang(code), e)(...)")
        pairs = [("", value) for value in args] + list(kwargs.items())
        answer = from_r(robjects, guard(build(function, scope), to_list(robjects, pairs)))
    if "error" in answer:
        raise RError(str(answer["error"][0]))
    return answer["value"]


def r_version() -> str:
    """R's version string."""
    return str(call("function() R.version.string")[0])

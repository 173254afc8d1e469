"""Reading the files of Stata, SPSS and SAS, in which a column's class is its display format."""

import mmap
import re
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from otstats._cli.table import Request, Table, best_part, count_named, optional, reading
from otstats._cli.typed_files import Converters, TypedColumn, durations, times, typed_table

_DAY = 86_400
_WIDTH = r"[\d.]*"
# These packages have no other missing text than the empty one.
_PLAIN = {".*": lambda column: column.mask(column == "")}
_STATA: Converters = {
    r"%-?t[cC][Hh]{2}:MM.*": lambda column: durations(column / 1000),
    r"%-?t[cC].*": lambda column: times(column / 1000, "1960"),
    r"%-?t?d.*": lambda column: times(column * _DAY, "1960").dt.date,
    **_PLAIN,
}
_SPSS: Converters = {
    rf"[DM]?TIME{_WIDTH}": durations,
    rf"(DATETIME|YMDHMS){_WIDTH}": lambda column: times(column, "1582-10-14"),
    rf"[AEJS]?DATE{_WIDTH}": lambda column: times(column, "1582-10-14").dt.date,
    **_PLAIN,
}
_SAS: Converters = {
    rf"(TIME|TIMEAMPM|HHMM|MMSS|TOD|(IS|E|B)8601TM){_WIDTH}": durations,
    rf"(DATETIME|DTDATE|(DATE|MDY)AMPM|(IS|E|B)8601D[TN]){_WIDTH}": partial(times, origin="1960"),
    rf"(DATE|WEEKDAT[EX]|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(IS|E|B)8601DA){_WIDTH}": (
        lambda column: times(column * _DAY, "1960").dt.date
    ),
    **_PLAIN,
}
_CONVERTERS = {"Stata": _STATA, "SPSS": _SPSS, "SAS": _SAS}
# A transport file is made of such records, of which three describe the whole library.
_RECORD_BYTES = 80
_LIBRARY_BYTES = 3 * _RECORD_BYTES
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


def _read(function: str, kind: str, path: Path, request: Request) -> Table:
    """Values that the file declares as missing come as NaN."""
    read = partial(_call, function, kind, path, request)
    header = read(metadataonly=True)[1].column_names

    def load(positions: list[int]) -> list[TypedColumn]:
        names = [header[at] for at in positions]
        frame, facts = read(usecols=names, disable_datetime_conversion=True)
        labels = facts.variable_value_labels
        if kind == "SAS":
            formats = _sas_formats(request)
            labels = {n: formats.get(_bare(form)) for n, form in facts.variable_to_label.items()}
        classes = {name: _class_of(facts, name, kind) for name in names}
        return [TypedColumn(frame[name], [classes[name]], labels.get(name)) for name in names]

    return typed_table(header, load, _CONVERTERS[kind], request)


def _call(function: str, kind: str, path: Path, request: Request, **which: Any) -> Any:
    takes_encoding = function != "read_por"
    options = {"encoding": request.encoding} if takes_encoding else {}
    read = getattr(optional("pyreadstat", kind, "statfiles"), function)
    with reading(f"{kind} file", takes_encoding):
        return read(str(path), **options, **which)


def _class_of(facts: Any, name: str, kind: str) -> str:
    if facts.readstat_variable_types[name] == "string":
        return "string"
    declared = facts.original_variable_types[name] or ""
    return declared if kind == "Stata" else declared.upper()


def _sas_formats(request: Request) -> dict[str, Any]:
    """SAS keeps value labels in a catalogue beside the data."""
    if request.origin is None:
        return {}
    # A compressed file may have two endings.
    for name in (request.origin.stem.removesuffix(".sas7bdat"), "formats"):
        if (catalogue := request.origin.with_name(f"{name}.sas7bcat")).is_file():
            read = optional("pyreadstat", "SAS", "statfiles").read_sas7bcat
            with reading(f"catalogue of value labels {catalogue}", takes_encoding=True):
                _, facts = read(str(catalogue), encoding=request.encoding)
            return {_bare(form): labels for form, labels in facts.value_labels.items()}
    return {}


def _bare(sas_format: str) -> str:
    """A format's name, which cannot end in a digit, without the width that may follow it."""
    return sas_format.upper().rstrip("0123456789.")


read_stata = partial(_read, "read_dta", "Stata")
read_spss = partial(_read, "read_sav", "SPSS")
read_spss_portable = partial(_read, "read_por", "SPSS")
read_sas = partial(_read, "read_sas7bdat", "SAS")


def read_sas_transport(path: Path, request: Request) -> Table:
    with TemporaryDirectory() as folder:
        members = _members(path, Path(folder))
        facts = [_call("read_xport", "SAS", m, request, metadataonly=True)[1] for m in members]
        merits = [count_named(own.column_names, request.wanted) for own in facts]
        chosen = best_part("data sets", [own.table_name for own in facts], merits, request)
        table = _read("read_xport", "SAS", members[chosen], replace(request, sheet=None))
    # The format does not count its rows, so its length is the only sign that some are lost.
    if path.stat().st_size % _RECORD_BYTES:
        table.notes.append(
            "The SAS transport file ends within a record, so it may be cut short. Check the "
            "number of observations, or copy the file again."
        )
    return table


def _members(path: Path, folder: Path) -> list[Path]:
    """Each data set as a file of its own, as ReadStat would take the next for rows of the first."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        starts = [at.start() for at in _MEMBER.finditer(data) if not at.start() % _RECORD_BYTES]
        if len(starts) < 2:
            return [path]
        for start, end in pairwise([*starts, len(data)]):
            (folder / str(start)).write_bytes(data[:_LIBRARY_BYTES] + data[start:end])
    return [folder / str(start) for start in starts]

"""Telling what kind of file it is, by its content."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

from otstats._cli import arrow_files, readstat_files
from otstats._cli.r_files import read_rds
from otstats._cli.table import Request, Table, optional, reading
from otstats._cli.text_files import read_text
from otstats._cli.totals import refuse_total_rows
from otstats._cli.workbooks import read_workbook

_MAGIC_BYTES = 512
# Each starts with bytes that no header of a text file has.
_PACKINGS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda path: optional("pyarrow", "Zstandard", "files").input_stream(
        path, "zstd"
    ),
}
_READERS: dict[bytes, Callable[[Path, Request], Table]] = {
    rb"PAR1[\x00-\x08\x0e-\x19]": arrow_files.read_parquet,
    rb"ARROW1\x00": arrow_files.read_feather,
    rb"<stata_dta>|[f-s][\x01\x02]\x01": readstat_files.read_stata,
    rb"\$FL[23]@\(#\)": readstat_files.read_spss,
    rb".{40,240}SPSS PORT FILE": readstat_files.read_spss_portable,
    rb"\x00{12}\xc2\xea\x81\x60": readstat_files.read_sas,
    rb"HEADER RECORD\*{7}LIB": readstat_files.read_sas_transport,
    rb"X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n": read_rds,
    rb"PK\x03\x04": read_workbook,
}
_REFUSED = {
    rb"FEA1\x00": "in the first Feather format, which Arrow is dropping; save it again",
    rb"\xd0\xcf\x11\xe0": "an old .xls file, or has a password; save it as CSV or .xlsx",
    rb"RD[XA][23]\r?\n": "an R workspace; save its data frame with saveRDS",
}


def read_table(name: str, request: Request) -> Table:
    with TemporaryDirectory() as folder:
        table = _read(name, request, Path(folder))
        refuse_total_rows(table)
        return table


def _read(name: str, request: Request, scratch: Path) -> Table:
    path = Path(name)
    # A pipe can be read only once.
    if name == "-":
        path = _copied(sys.stdin.buffer, scratch / "piped")
    elif path.is_dir():
        return arrow_files.read_parquet_folder(path, request)
    elif not path.is_file():
        with path.open("rb") as stream:
            path = _copied(stream, scratch / "piped")
    else:
        request = replace(request, origin=path)
    if unpack := _match(_PACKINGS, path) or _zipped(path):
        with reading("compressed file"), unpack(path) as stream:
            path = _copied(stream, scratch / "unpacked")
    if refusal := _match(_REFUSED, path):
        raise ValueError(f"{name} is {refusal}.")
    return (_match(_READERS, path) or read_text)(path, request)


def _match(choices: dict[bytes, Any], path: Path) -> Any:
    with path.open("rb") as stream:
        start = stream.read(_MAGIC_BYTES)
    return next((value for magic, value in choices.items() if re.match(magic, start, re.S)), None)


def _zipped(path: Path) -> Callable[[Path], IO[bytes]] | None:
    """How to open the one file of a zip archive that is not a workbook."""
    if not _match({rb"PK\x03\x04": True}, path):
        return None
    with reading("zip archive or workbook"), zipfile.ZipFile(path) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
    if "[Content_Types].xml" in names:
        return None
    if len(names) != 1:
        raise ValueError(
            f"The zip archive holds {len(names)} files; unpack the one to analyse, or if it is a "
            "spreadsheet, save it as CSV or .xlsx."
        )
    return lambda path: zipfile.ZipFile(path).open(names[0])


def _copied(stream: IO[bytes], path: Path) -> Path:
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return path

"""Writes a table in the format that its file's name promises."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_npcp._errors import describe
from gpu_npcp._files.writing import replacing
from gpu_npcp._wording import printable

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"\s*[=@]|[\t\r]|\s*[+-](?![\d.]*$)")
_COMPRESSIONS = (".gz", ".bz2", ".xz", ".zst", ".zip", ".tar")
_OTHER_FORMATS = (
    *(".xls", ".xlsm", ".xlsb", ".ods", ".nc", ".nc4", ".h5", ".hdf5", ".feather", ".arrow"),
    *(".pkl", ".pickle", ".npy", ".npz", ".mat", ".rds", ".rdata", ".dta", ".sav", ".db"),
    *(".sqlite", ".html", ".xml", ".docx", ".pdf", ".png", ".svg", ".jpg", ".7z", ".rar", ".tgz"),
)


def check_table_format(path: str) -> None:
    """Raise unless a table can be written under that name, with the packages that are here."""
    import pandas as pd

    with tempfile.TemporaryDirectory() as folder:
        try:
            _write(pd.DataFrame({"trial": [1]}), Path(folder, Path(path).name))
        except ImportError as error:
            extra = {".xlsx": "excel", ".parquet": "parquet"}.get(Path(path).suffix.lower())
            cure = f"this package's {extra} extra" if extra else "a package"
            raise ImportError(f"writing {path} needs {cure}: {describe(error)}") from None


def is_netcdf_name(path: str) -> bool:
    return path.lower().endswith((".nc", ".nc4"))


def _inert(table: pd.DataFrame) -> pd.DataFrame:
    """Spell out control characters, and put an apostrophe before what would run as a formula."""

    def text(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        return printable(f"'{cell}" if _FORMULA.match(cell) else cell)

    table = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        table[name] = np.array(list(map(text, table[name])), object)
    return table.rename(columns=text)


def save_table(table: pd.DataFrame, path: str) -> None:
    with replacing(path) as partial:
        _write(table, partial)


def write_csv(table: pd.DataFrame, target: Any, delimiter: str = ",") -> None:
    _inert(table).to_csv(target, sep=delimiter, index=False, lineterminator="\n")


def _write(table: pd.DataFrame, path: Path) -> None:
    inner = Path(path.name.lower())
    while inner.suffix in _COMPRESSIONS:
        inner = Path(inner.stem)
    packed = inner.name != path.name.lower()
    if inner.suffix in _OTHER_FORMATS or (packed and inner.suffix in (".xlsx", ".parquet")):
        raise ValueError(
            f"a table can be written as .csv, .tsv, .json, .xlsx or .parquet; got {path.name}"
        )
    if inner.suffix == ".xlsx":
        with path.open("wb") as file:
            _inert(table).to_excel(file, index=False, engine="openpyxl")
    elif inner.suffix == ".parquet":
        table.to_parquet(path, index=False)
    elif inner.suffix == ".json":
        table.to_json(path, orient="records", double_precision=15)
    else:
        write_csv(table, path, "\t" if inner.suffix == ".tsv" else ",")

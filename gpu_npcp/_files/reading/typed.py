"""Reads the formats whose columns have types: .npy and Parquet."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import describe
from gpu_npcp._files.reading.cells import Vocabulary
from gpu_npcp._files.reading.column import FileColumn
from gpu_npcp._files.reading.request import check_bytes, check_cells, missing_extra

_PACKING = 5
"""Eight bytes a number take more room than text does, so Parquet may unpack to so much more."""


def from_npy(data: bytes, vocabulary: Vocabulary) -> list[FileColumn]:
    import pandas as pd

    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
        if array.dtype.names and array.ndim == 1:
            return from_frame(pd.DataFrame(array.tolist(), columns=array.dtype.names), vocabulary)
    except Exception as error:  # a damaged header can raise almost anything
        raise ValueError(f"cannot read the .npy file: {describe(error)}") from None
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or not array.size:
        raise ValueError(
            "the .npy file must hold real numbers, of shape (n,) or (n, d); "
            f"got {array.dtype} of shape {array.shape}"
        )
    check_cells(array.size)
    stored = np.float16 if array.dtype == np.float16 else float
    frame = pd.DataFrame(array.reshape(len(array), -1).astype(stored))
    return from_frame(frame.rename(columns=lambda j: f"column {j + 1}"), vocabulary)


def from_parquet(data: bytes, vocabulary: Vocabulary) -> list[FileColumn]:
    import pandas as pd

    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError as error:
        raise missing_extra("Parquet files", "parquet", error) from None
    try:
        about = parquet.read_metadata(pa.BufferReader(data))
        groups = map(about.row_group, range(about.num_row_groups))
        chunks = [group.column(j) for group in groups for j in range(group.num_columns)]
        check_cells(sum(each.num_values for each in chunks))
        check_bytes(sum(each.total_uncompressed_size for each in chunks) // _PACKING)
        # Text stays coded, or one long word in every row could fill the memory.
        words = [each.path_in_schema for each in chunks if each.physical_type == "BYTE_ARRAY"]
        file = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=set(words))
        frame = file.read(use_threads=False).to_pandas(date_as_object=False, use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"cannot read the Parquet file: {describe(error)}") from None
    unlabelled = frame.index.names == [None] and pd.api.types.is_integer_dtype(frame.index)
    return from_frame(frame.reset_index(drop=unlabelled, allow_duplicates=True), vocabulary)


def from_frame(frame: Any, vocabulary: Vocabulary) -> list[FileColumn]:
    if not frame.size:
        raise ValueError("the file has no rows of data")
    lines = np.arange(2, len(frame) + 2)  # as if below a header
    return [column_of(str(name), cells, lines, vocabulary) for name, cells in frame.items()]


def column_of(name: str, cells: Any, lines: Array, vocabulary: Vocabulary) -> FileColumn:
    """Take a pandas Series of any type."""
    import pandas as pd

    if cells.dtype == np.float16:  # which rounds a code further than `codes.matches` allows
        codes = [each for each in vocabulary.missing_numbers if abs(each) < 2**15]
        cells = cells.mask(np.isin(cells, np.array(codes, np.float16)))
    if cells.dtype.kind in "iuf":
        return FileColumn.of_values(name, cells.to_numpy(float, na_value=np.nan), lines)
    if cells.dtype.kind == "M" or isinstance(cells.dtype, pd.PeriodDtype):
        return FileColumn.of_values(name, pd.Index(cells), lines)
    nested = cells.dtype == object and not all(map(pd.api.types.is_scalar, cells.iloc[:100]))
    return FileColumn.of_text(name, cells.astype(str) if nested else cells, lines, vocabulary)

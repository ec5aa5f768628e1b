"""Data frames, from Python or from a Parquet file."""

import io
from typing import Any

import numpy as np

from locdsl.errors import Place, input_error
from locdsl.tables.cells import Cells, cell_text
from locdsl.tables.formats.geometry import Location, locate, with_coordinates
from locdsl.tables.sheet import Sheet
from locdsl.tables.source import (
    MAX_FILE_BYTES,
    File,
    Frame,
    ReadOptions,
    check_size,
    damage_reported,
    too_large,
)


def read_frame(source: Frame) -> Sheet:
    import pandas as pd

    name, frame = source.name, source.frame
    if not isinstance(frame, pd.DataFrame):
        raise input_error(f"the table is a {type(frame).__name__}", "give a pandas DataFrame", Place(name))
    check_size(name, *frame.shape)
    columns = [(cell_text(header), _cells(values)) for header, values in _series(frame)]
    if getattr(frame, "active_geometry_name", None):
        located = with_coordinates(name, dict(columns), _locations(frame.geometry), None)
        columns = [column for column in columns if column[0] not in ("lat", "lon")]
        columns += [(axis, located[axis]) for axis in ("lat", "lon")]
    if not columns:
        raise input_error("the table has no columns", "give it one for the ids, at least", Place(name))
    headers, cells = zip(*columns, strict=True)
    return Sheet(name, headers, cells, np.arange(1, len(frame) + 1), point_is_usual=True)


def read_parquet(file: File, _: ReadOptions) -> Sheet:
    place = Place(file.name)
    try:
        import pyarrow.parquet
    except ImportError:
        raise input_error(
            "reading Parquet files needs the pyarrow library", "run `pip install pyarrow`", place
        ) from None
    with damage_reported(file, "the Parquet file is damaged", "write it again"):
        parquet = pyarrow.parquet.ParquetFile(io.BytesIO(file.content))
        about = parquet.metadata
        check_size(file.name, about.num_rows, about.num_columns)
        groups = (about.row_group(index) for index in range(about.num_row_groups))
        if sum(group.total_byte_size for group in groups) > 2 * MAX_FILE_BYTES:
            raise too_large(f"the file unpacks to over the limit of {2 * MAX_FILE_BYTES // 10**6} MB", place)
        # Repeated text stays packed, or one long cell could be copied a million times.
        parquet = pyarrow.parquet.ParquetFile(io.BytesIO(file.content), read_dictionary=parquet.schema.names)
        frame = parquet.read(use_threads=False).to_pandas(integer_object_nulls=True, use_threads=False)
    return read_frame(Frame(file.name, frame))


def _series(frame: Any) -> list[tuple[object, Any]]:
    """The columns, after the index if that holds ids rather than the row numbers that pandas gave."""
    index = frame.index
    # Where the headers are numbers too, the frame is a matrix.
    has_ids = index.dtype.kind != "i" or frame.columns.dtype.kind == "i"
    levels = [
        (header, index.get_level_values(level))
        for level, header in enumerate(index.names)
        if (has_ids if header is None else header not in frame.columns)
    ]
    return [*levels, *frame.items()]


def _cells(values: Any) -> Cells:
    cells: Cells
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        cells = values.to_numpy()
    else:
        cells = np.array(values.astype(object), object)
        cells[np.asarray(values.isna())] = None
    return cells


def _locations(geometry: Any) -> list[Location]:
    """Each shape's position, in degrees."""
    return list(map(locate, geometry if geometry.crs is None else geometry.to_crs(4326)))

"""Formats whose columns have types: frames, Parquet, Feather and Stata."""

import io
import warnings

import numpy as np
import pandas as pd

from backtest.reading.frames import as_pandas
from backtest.reading.grid import CellGrid, Cells, rectangle
from backtest.reading.settings import check_size, check_unpacked
from backtest.reading.workbook import damage


def from_frame(source: pd.DataFrame | pd.Series) -> CellGrid:
    frame = source.to_frame(source.name or "value") if isinstance(source, pd.Series) else source
    check_size(len(frame), frame.size)
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    header = [list(map(str, frame.columns.get_level_values(n))) for n in range(frame.columns.nlevels)]
    cells = np.empty((len(header) + len(frame), frame.shape[1]), object)
    cells[: len(header)] = rectangle(header)
    for position, (_, column) in enumerate(frame.items()):
        cells[len(header) :, position] = _cells_of(column)
    return CellGrid.of(cells, lines=np.arange(len(cells)) + 1 - len(header))


def _cells_of(column: pd.Series) -> Cells:
    if _holds_plain_days(column):  # far quicker to make and to compare than pandas' timestamps
        return np.asarray(column.to_numpy("M8[s]").astype(object))
    cells: Cells = column.astype(object).to_numpy(copy=True)
    cells[pd.isna(column.array)] = ""
    if column.dtype == np.dtype(object):
        cells[:] = [cell if pd.api.types.is_scalar(cell) else str(cell) for cell in cells]
    return cells


def _holds_plain_days(column: pd.Series) -> bool:
    """Whether each cell is a midnight without a zone, in the years in which a price may be dated."""
    if not isinstance(column.dtype, np.dtypes.DateTime64DType):
        return False
    moments = column.to_numpy()
    days = moments.astype("M8[D]")
    return bool(((days == moments) & (days > np.datetime64("1801")) & (days < np.datetime64("2200"))).all())


def from_parquet(content: bytes) -> CellGrid:
    import pyarrow.parquet as pq

    with damage("Parquet file"):
        file = pq.ParquetFile(io.BytesIO(content))
        about = file.metadata
        check_size(about.num_rows, about.num_rows * about.num_columns)
        check_unpacked(sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
        return from_frame(file.read().to_pandas())


def from_feather(content: bytes) -> CellGrid:
    """Arrow's file or stream. Its size is known only as its batches are unpacked."""
    import pyarrow as pa

    with damage("Feather file"):
        if content.startswith(b"ARROW1"):
            reader = pa.ipc.open_file(content)
            batches = map(reader.get_batch, range(reader.num_record_batches))
        else:
            reader = pa.ipc.open_stream(content)
            batches = reader
        kept = []
        rows = 0
        unpacked = 0
        for batch in batches:
            batch.validate(full=True)
            rows += batch.num_rows
            unpacked += batch.nbytes
            check_size(rows, rows * batch.num_columns)
            check_unpacked(unpacked)
            kept.append(batch)
        return from_frame(as_pandas(pa.Table.from_batches(kept, reader.schema)))


def from_stata(content: bytes) -> CellGrid:
    """Stata's months and quarters are periods, and not the first days that pandas makes of them."""
    with damage("Stata file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the encoding of labels
        frame = pd.read_stata(io.BytesIO(content))
        counts = pd.read_stata(io.BytesIO(content), convert_dates=False)
    for name in frame.select_dtypes("datetime"):
        days = frame[name].dt
        months = (days.year - 1960) * 12 + days.month - 1
        for step, count in (("M", months), ("Q", months / 3), ("Y", days.year)):
            if (count == counts[name])[count.notna()].all():
                frame[name] = days.to_period(step)
                break
    for name in frame.select_dtypes("float32"):  # Stata's usual type, in which 78.1 is 78.09999847
        frame[name] = frame[name].astype(str).astype(float)
    return from_frame(frame)

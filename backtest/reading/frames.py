"""Frames of other libraries, such as polars, as those of pandas."""

from typing import Any

import pandas as pd


def is_frame(value: object) -> bool:
    """Whether it is a frame or series of pandas, or of any library that has the Arrow interface."""
    is_lazy = hasattr(value, "collect") and hasattr(value, "collect_schema")
    return isinstance(value, pd.DataFrame | pd.Series) or hasattr(value, "__arrow_c_stream__") or is_lazy


def as_pandas(value: Any) -> Any:
    """Another library's frame or series as pandas'. Anything else is returned as it is."""
    if isinstance(value, pd.DataFrame | pd.Series) or not is_frame(value):
        return value
    import pyarrow as pa

    if not hasattr(value, "__arrow_c_stream__"):
        value = value.collect()
    name = getattr(value, "name", None)
    if hasattr(value, "to_arrow"):  # its stream may have types that an older pyarrow cannot convert
        value = value.to_arrow()
    if isinstance(value, pa.Array | pa.ChunkedArray):
        return value.to_pandas(date_as_object=False).rename(name or None)
    table = pa.table(value)
    for number, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type):  # an older pyarrow cannot convert polars' categories
            table = table.set_column(number, field.name, table.column(number).cast(field.type.value_type))
    return table.to_pandas(date_as_object=False)

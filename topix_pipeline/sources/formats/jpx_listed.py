"""JPX's list of listed issues, data_j.xls."""

import pandas as pd

from topix_pipeline.contracts.inputs import Securities
from topix_pipeline.sources import limits
from topix_pipeline.sources.formats.format import Format
from topix_pipeline.sources.tables.problems import Problems


def _convert(rows: pd.DataFrame, _: Problems) -> pd.DataFrame:
    return rows.assign(is_whole_list=True)


FORMAT = Format(
    Securities, {"market": ("市場・商品区分",)}, _convert, max_bytes=limits.MAX_JPX_FILE_BYTES
)

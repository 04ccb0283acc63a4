"""JPX's list of listed issues, data_j.xls."""

from topix_pipeline.contracts.inputs import Securities
from topix_pipeline.sources.formats.format import Format

FORMAT = Format(Securities, {"market": ("市場・商品区分",)})

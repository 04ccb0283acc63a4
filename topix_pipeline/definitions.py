"""The Dagster code location, for the folders in TOPIX_DATA and TOPIX_OUT."""

import os
from pathlib import Path

from topix_pipeline.defs.build import build_defs

defs = build_defs(
    Path(os.environ.get("TOPIX_DATA", "data")), Path(os.environ.get("TOPIX_OUT", "output"))
)

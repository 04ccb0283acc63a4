"""The Dagster code location, for the folders in TOPIX_DATA and TOPIX_OUT.

`build_defs` and `topix_resources` are for a deployment of your own: see docs/extending.md.
"""

import os
from pathlib import Path

import dagster as dg

from topix_pipeline.defs.build import build_defs
from topix_pipeline.defs.resources import topix_resources

__all__ = ["build_defs", "defs", "topix_resources"]

defs = dg.Definitions.merge(
    build_defs(
        Path(os.environ.get("TOPIX_DATA", "data")), Path(os.environ.get("TOPIX_OUT", "output"))
    ),
    dg.Definitions(executor=dg.in_process_executor),
)

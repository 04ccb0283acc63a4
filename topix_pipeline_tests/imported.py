"""What the server in commands.py imports before it forks."""

import gc

gc.disable()

import dagster._core.storage.sqlite_storage  # noqa: E402, F401

import topix_pipeline.cli.app  # noqa: E402
import topix_pipeline.defs.build  # noqa: E402
import topix_pipeline.defs.launch  # noqa: E402, F401

gc.freeze()
gc.enable()

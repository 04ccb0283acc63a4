# Read by a plain `dagster dev` in this folder. `topix ui` keeps its own in the output folder.
telemetry:
  enabled: false
nux:
  enabled: false

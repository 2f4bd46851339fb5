# For `dagster dev` without DAGSTER_HOME, whose history is temporary. `sov ui` keeps its own in the warehouse folder.
telemetry:
  enabled: false
python_logs:
  python_log_level: INFO

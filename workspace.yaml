# For `dagster dev -w workspace.yaml`. It loads the assets of SOV_CONFIG or sov.toml or, with neither, the demo's.
load_from:
  - python_module:
      module_name: sov_pipeline.definitions
      location_name: sov_pipeline.definitions

load_from:
  - python_module:
      module_name: topix_pipeline.definitions
      location_name: topix

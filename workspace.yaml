load_from:
  - python_module:
      module_name: sv_pipeline.definitions
      location_name: sv_pipeline

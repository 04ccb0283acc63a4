from topix_pipeline_tests.runs.conftest import first_days, published  # noqa: F401

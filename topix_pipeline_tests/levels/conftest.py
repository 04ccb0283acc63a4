from topix_pipeline_tests.weights.conftest import new_market  # noqa: F401 - a fixture

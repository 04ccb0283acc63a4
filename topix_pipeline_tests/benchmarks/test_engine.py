"""`make bench` calls the engine's own functions, so a change to them must not break it unseen."""

import numpy as np

from topix_pipeline_tests.benchmarks import engine
from topix_pipeline_tests.benchmarks.job import make_job


def test_the_benchmarked_engine_gives_the_levels_of_plain_arithmetic():
    job = make_job(stocks=30, days=200)
    expected = engine.plain_numpy(engine.as_grids(job))
    np.testing.assert_allclose(engine.ours(job), expected, rtol=1e-9)

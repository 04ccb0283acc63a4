import dagster as dg

from topix_pipeline.defs.build import build_defs
from topix_pipeline.defs.earlier_results import unrecorded


def test_a_new_run_history_learns_of_every_table_that_a_job_reads(demo, tmp_path):
    """The UI says that a job "may fail" for any such table that the history lacks."""
    defs = build_defs(demo.data, demo.out)
    graph = defs.resolve_asset_graph()
    with dg.DagsterInstance.ephemeral() as instance:
        assert unrecorded(instance, tmp_path) == []
        context = dg.build_sensor_context(instance, definitions=defs)
        events = defs.resolve_sensor_def("earlier_results").evaluate_tick(context).asset_events
        for job in ("quarterly_review", "constituent_selection", "daily_index", "load_inputs"):
            steps = defs.resolve_job_def(job).asset_layer.executable_asset_keys
            read = {key for step in steps for key in graph.get(step).parent_keys} - steps
            assert read & graph.materializable_asset_keys <= {each.asset_key for each in events}
        for event in events:
            instance.report_runless_asset_event(event)
        assert unrecorded(instance, demo.out) == []

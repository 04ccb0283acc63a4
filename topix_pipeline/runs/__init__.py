"""The life of a run, from its plan to what it publishes. It keeps five invariants.

1. A published row changes only in a restatement or a move to the official scale, and the old one
   is then on record. `Workspace.replace` writes only the rows after a table's watermark, and
   `restatement.py` has both exceptions.
2. No command leaves a watermark, or an index's last day, earlier than it found it. A restatement
   that cannot reach them again is refused, and one leaves alone what it cannot rebuild. See
   `restatement.put_back`.
3. Once a printed restatement has been run, every day that the correction affects equals one clean
   run's, and the warning is gone. `restatement.first_day_to_restate` serves the warning and the
   restatement alike.
4. A watermark moves only as far as all of its tables were built. See `publishing.publish`.
5. A failure stands until the table that failed has been built. See `building.build`.

A run goes through these files in turn.

| File | Its part |
|---|---|
| `last_run.py` | Spares a command the run, if it would only repeat the last |
| `working_copy.py` | Takes the one writer's slot, and copies the published database |
| `workspace.py` | Holds the run's state, and is the one writer of tables |
| `watermarks.py` | Says how far the published history reaches |
| `restatement.py` | Moves the watermarks back, if the run is a restatement |
| `plan.py` | Works out the days and reviews after the watermarks |
| `table.py`, `building.py` | Declare the tables, and build and check those that are stale |
| `watch.py`, `changes.py` | Record the inputs that change for published days, and name them |
| `publishing.py` | Moves the watermarks on, and renames the copy |
| `failures.py` | Keeps the cause of a failure for `topix status` |
"""

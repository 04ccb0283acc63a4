"""What goes with a run that nobody watches. `topix update` and the schedules both call these."""

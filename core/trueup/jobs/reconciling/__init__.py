"""The parts of `reconcile`: what codes mean, levels of detail, the run's days, and the pairing of lines."""

"""The parts of `compare`: its designs, their changed lines, their notices and their kept runs."""

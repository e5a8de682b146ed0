"""The units of work of a calibration, and the one place that knows Ray."""

"""FSTs as arrays, and the one place that calls an FST library."""

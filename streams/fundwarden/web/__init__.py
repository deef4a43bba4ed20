"""The HTTP routes, the console, metrics and probes."""

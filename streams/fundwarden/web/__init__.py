"""The HTTP order hook, metrics and probes."""

"""A Kafka broker of one node that keeps its records in SQLite, and runs as a child process."""

# What the process prints once it serves. Any other line says why it cannot.
READY = "ready"

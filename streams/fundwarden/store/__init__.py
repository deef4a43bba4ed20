"""Redis, the commit point."""

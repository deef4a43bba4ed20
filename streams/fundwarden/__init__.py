"""Streaming investment compliance for Chinese public funds."""

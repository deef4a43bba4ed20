"""Delivers alerts to people and to their systems."""

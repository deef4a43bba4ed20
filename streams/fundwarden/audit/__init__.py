"""Reads the journal back: checks it, reproduces it, and shows what it held."""

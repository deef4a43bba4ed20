"""The book, its exposure and the judgements on it. Pure: no clock, I/O or floats."""

"""The daily supervision report and the breach notice."""

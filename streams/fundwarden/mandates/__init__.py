"""The mandate language, its compiler and the bundled mandates."""

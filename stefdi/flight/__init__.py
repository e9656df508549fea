"""Cross-building the core, and running, timing and exporting it."""

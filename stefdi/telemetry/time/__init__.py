"""Time in a table: parsing timestamps, the ways to give a time, and aligning several clocks."""

"""The plain table that every format gives: its cells, its headers and their units."""

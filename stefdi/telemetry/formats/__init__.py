"""From a file's bytes to a plain table."""

"""Relations between a monitor's channels: those that the history shows, and those declared."""

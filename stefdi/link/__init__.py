"""The ground end of the flight task's space packets."""

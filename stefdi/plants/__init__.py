"""Simulated power systems."""

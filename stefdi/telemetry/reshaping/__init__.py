"""Turning long, sparse and interleaved tables into one row for each instant."""

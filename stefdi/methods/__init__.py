"""Trainers. They take their features from the C core, and make model files."""

"""What every layer may use: whole files, progress, and the shipped resources."""

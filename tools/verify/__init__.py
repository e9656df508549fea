"""Fuzzing, fault injection and proofs."""

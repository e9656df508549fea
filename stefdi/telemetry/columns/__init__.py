"""Deciding what each column is: the time, a signal, a label, or something to leave out."""

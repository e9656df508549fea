"""The C core as Python sees it, and the model file. Nothing else touches cffi."""

"""From files, as engineers save them, to windows or rows of samples.

`sources` opens each file with one of the `formats`, which gives plain `tables`. Then `time` and
`columns` find what each column holds, and `reshaping` makes one row for each instant. `runs` parts
the rows by run, for `window_reader` to cut into windows or for `rows` to keep whole.
"""

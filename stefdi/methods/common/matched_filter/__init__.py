"""Training a matched filter: the head for a swept channel, such as a panel's power, under a sensor
of light. Each class is a few clusters of curves, and each cluster is one shape at one level.

`bins` aligns the sweeps, `clusters` groups each class's curves, `shapes` gives a curve the form
that the core correlates with, `limits` applies the sensors' tolerances, and `fitting` joins them.
"""

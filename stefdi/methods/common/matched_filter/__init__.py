"""Training a matched filter: the head for a swept channel, such as a panel's power, under a sensor
of light. Each class is a few clusters of curves, and each cluster is one shape at one level.

Under Gaussian noise, a cluster costs (correlation - level)² - correlation², where each term is over
its own variance. The tolerances set a floor under those, so that a quiet window is no surer than
its sensors.

`bins` aligns the sweeps, `clusters` groups each class's curves, `shapes` gives a curve the form
that the core correlates with, `limits` applies the sensors' tolerances, and `fitting` joins them.
"""

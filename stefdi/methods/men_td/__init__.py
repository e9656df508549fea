"""MEN-TD: forecasts from an elastic net for each delay, and warnings from control limits."""

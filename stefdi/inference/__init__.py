"""Running a loaded model over telemetry: classifiers on windows, monitors on rows."""

"""The validation run, the calibration of the error estimates, and the judge of other people's numbers."""

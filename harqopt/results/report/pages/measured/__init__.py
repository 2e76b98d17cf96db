"""The pages of the commands that learn from measurements: fit and calibrate."""

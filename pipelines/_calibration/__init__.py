"""The studies of calibration.py, a module for each."""

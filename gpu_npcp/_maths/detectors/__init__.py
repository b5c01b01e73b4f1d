"""The detectors of monitoring."""

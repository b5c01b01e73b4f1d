"""Monitoring: watches new rows, and rings when they stop matching a learning sample."""

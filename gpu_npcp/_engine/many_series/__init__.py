"""Tests the many series of a network or a grid."""

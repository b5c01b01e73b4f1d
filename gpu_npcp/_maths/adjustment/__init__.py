"""Seasons and trends: how they are detected, modelled and taken out."""

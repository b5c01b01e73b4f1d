"""Computes with validated samples on a backend. Every procedure goes through here."""

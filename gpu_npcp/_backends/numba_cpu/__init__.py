"""The tuned CPU backend. Importing it imports Numba."""

from gpu_npcp._backends.numba_cpu.backend import NumbaBackend

__all__ = ["NumbaBackend"]

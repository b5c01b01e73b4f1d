"""The CUDA backend. Its kernels are in `kernels/`."""

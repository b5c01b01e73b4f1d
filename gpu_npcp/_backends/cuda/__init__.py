"""The CUDA backend. Its kernels are in `kernels/`. Only `launch.cupy()` imports CuPy."""

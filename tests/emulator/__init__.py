"""Runs the shipped CUDA sources on the host, behind a strict stand-in for CuPy.

`device.h` makes a kernel plain C++. `fibers.cpp` runs it in this process, fast and in a shuffled
order. `threads.cpp` runs it on real threads in a program of its own, for the sanitizers.
"""

// Put in front of every kernel file by gpu_npcp/_backends/cuda/programs.py. NVRTC has no standard
// headers, so nothing is included, and the sources stay ASCII.
//
// Symbols: s is a sample, i one of its n rows, k a split after the k-th row (kept at index k - 1),
// l one of m rankings, q an evaluation point, r one of `width` replicates, xi a multiplier.
// Arrays are C-contiguous, grids are one-dimensional, and every offset is an Index.
//
// Entry points are extern "C", since CuPy before 14.2 caches no template's instance. In place of
// template parameters, programs.py defines the macros that each file names, such as the type Real.
//
// The sources are compiled with --fmad=false: only an explicit fma() is fused.

typedef long long Index;

#define WARP 32
#define ALL_LANES 0xffffffffu

__device__ inline Index global_thread() { return Index(blockIdx.x) * blockDim.x + threadIdx.x; }

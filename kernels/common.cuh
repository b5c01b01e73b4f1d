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

// A sum that keeps what rounding drops (Knuth's two-sum), so float32 can add up many terms.
// On most cards it is several times faster than a sum in float64.
template <typename T>
struct Sum {
    T high = 0, low = 0;

    __device__ void add(T term) {
        const T sum = high + term, taken = sum - high;
        low += (high - (sum - taken)) + (term - taken);
        high = sum;
    }
    __device__ T value() const { return high + low; }
    __device__ T minus(const Sum& part) const { return (high - part.high) + (low - part.low); }
};

// Neighbouring values that are read and written together, up to 16 bytes an instruction.
template <typename T, int COUNT>
struct alignas(COUNT > 1 ? 16 : sizeof(T)) Pack {
    T at[COUNT];

    __device__ static const Pack& of(const T* first) {
        return *reinterpret_cast<const Pack*>(first);
    }
    __device__ void store(T* first) const { *reinterpret_cast<Pack*>(first) = *this; }
};

// What CUDA gives a kernel, for g++. It includes no standard header, as NVRTC has none.
#pragma once

#define __global__
#define __device__

#ifdef EMULATOR_FIBERS
// Nothing else in the library is thread-local, so fibers.cpp can poison it all before each block.
#define __shared__ static thread_local
#define EMULATOR_LOCAL
#else
#define __shared__ static
#define EMULATOR_LOCAL thread_local
#endif

struct Dimension { unsigned x; };
extern EMULATOR_LOCAL Dimension threadIdx, blockIdx, blockDim, gridDim;

void* dynamic_shared();
void block_barrier(int line);
// Waits for the whole warp, and returns the values that its 32 lanes gave.
const unsigned long long* warp_exchange(unsigned mask, unsigned long long value, int line);

inline void __syncthreads(int line = __builtin_LINE()) { block_barrier(line); }
inline void __syncwarp(unsigned mask = ~0u, int line = __builtin_LINE()) {
    warp_exchange(mask, 0, line);
}
template <typename T>
T __shfl_sync(unsigned mask, T value, int lane, int line = __builtin_LINE()) {
    unsigned long long bits = 0;
    __builtin_memcpy(&bits, &value, sizeof value);
    __builtin_memcpy(&value, warp_exchange(mask, bits, line) + (lane & 31), sizeof value);
    return value;
}
inline unsigned __ballot_sync(unsigned mask, int vote, int line = __builtin_LINE()) {
    const unsigned long long* votes = warp_exchange(mask, vote != 0, line);
    unsigned bits = 0;
    for (int lane = 0; lane < 32; ++lane) bits |= unsigned(votes[lane]) << lane;
    return bits;
}

inline int atomicOr(int* at, int value) { return __atomic_fetch_or(at, value, __ATOMIC_RELAXED); }
inline int atomicAdd(int* at, int value) { return __atomic_fetch_add(at, value, __ATOMIC_RELAXED); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __float_as_int(float x) { return __builtin_bit_cast(int, x); }
inline float __int_as_float(int x) { return __builtin_bit_cast(float, x); }
inline double __dadd_rn(double a, double b) { return a + b; }
inline double __dmul_rn(double a, double b) { return a * b; }
inline float __fdiv_rn(float a, float b) { return a / b; }
inline float __fsqrt_rn(float x) { return __builtin_sqrtf(x); }
inline double sqrt(double x) { return __builtin_sqrt(x); }
inline double floor(double x) { return __builtin_floor(x); }
inline double rint(double x) { return __builtin_rint(x); }
inline double log(double x) { return __builtin_log(x); }
inline double log1p(double x) { return __builtin_log1p(x); }
inline double expm1(double x) { return __builtin_expm1(x); }
inline double ldexp(double x, int power) { return __builtin_ldexp(x, power); }
inline int ilogb(double x) { return __builtin_ilogb(x); }
inline float fma(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
inline double fma(double a, double b, double c) { return __builtin_fma(a, b, c); }
inline float fabs(float x) { return __builtin_fabsf(x); }
inline double fabs(double x) { return __builtin_fabs(x); }
// Unlike CUDA's, this passes a NaN on, so that poison cannot hide in a maximum.
template <typename T> T fmax(T a, T b) { return a > b || a != a ? a : b; }
inline double fmax(float a, double b) { return fmax<double>(a, b); }
inline double fmax(double a, float b) { return fmax<double>(a, b); }
template <typename T> T min(T a, T b) { return a < b ? a : b; }
template <typename T> T max(T a, T b) { return a > b ? a : b; }

// A kernel's signature as text, such as "*f8 i4", and a call to it from raw argument slots.
template <typename T> struct TypeCode {
    static void write(char*& to) {
        *to++ = T(0.5) != T(0) ? 'f' : T(-1) < T(0) ? 'i' : 'u';
        *to++ = '0' + sizeof(T);
    }
};
template <typename T> struct TypeCode<T*> {
    static void write(char*& to) { *to++ = '*', TypeCode<T>::write(to); }
};
template <typename... Arguments>
void write_signature(void (*)(Arguments...), char* to) {
    ((TypeCode<Arguments>::write(to), *to++ = ' '), ...);
    *to = 0;
}
template <typename T> T from_slot(const unsigned long long*& slot) {
    T value;
    __builtin_memcpy(&value, slot++, sizeof value);
    return value;
}
template <typename... Arguments>
void call(void (*kernel)(Arguments...), const unsigned long long* slots) {
    struct InOrder { InOrder(void (*f)(Arguments...), Arguments... values) { f(values...); } };
    InOrder{kernel, from_slot<Arguments>(slots)...};
}

// Generated for each module. Each team has a copy of the kernels, and so its own shared memory.
extern "C" void describe_kernel(int kernel, char* signature);
void run_kernel(int kernel, int team, const unsigned long long* slots);

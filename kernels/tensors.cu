// The few operations from which _backends/cuda/tensors.py makes the array API. With them the null
// model runs on the device, from the same Python code as on the host.
//
// Every value is a double, also a flag (0 or 1) and an integer. An array is a view with four axes:
// where it starts in its buffer, and a step for each axis. No buffer has 2^31 values.
// The arithmetic is NumPy's, operation by operation, apart from the last bits of logarithms.

#define VIEW(x) int x##_at, int x##0, int x##1, int x##2, int x##3
#define PLACE(x, index) (x##_at + index.i * x##0 + index.j * x##1 + index.k * x##2 + index.l * x##3)

struct Position {
    int i, j, k, l;

    // From the number of a thread, and the sizes of the last three axes.
    __device__ Position(unsigned at, unsigned second, unsigned third, unsigned fourth)
        : i(at / fourth / third / second), j(at / fourth / third % second), k(at / fourth % third),
          l(at % fourth) {}
};

// tensors.py lists these in the same order.
enum Operation {
    COPY, ADD, SUBTRACT, MULTIPLY, DIVIDE, MAXIMUM, MINIMUM, LESS, LESS_EQUAL, EQUAL, NOT_EQUAL,
    WHERE, ABS, SQRT, FLOOR, ROUND, LOG, LOG1P, EXPM1, POWER_OF_TWO_BELOW, SORTABLE, GATHER
};
enum Reduction { SUM, SUM_FROM_FIRST, RUNNING_SUM, LARGEST, PLACE_OF_LARGEST };

__device__ inline double apply(int operation, double a, double b, double c) {
    switch (operation) {
        case ADD: return a + b;
        case SUBTRACT: return a - b;
        case MULTIPLY: return a * b;
        case DIVIDE: return a / b;
        case MAXIMUM: return a > b || a != a ? a : b;
        case MINIMUM: return a < b || a != a ? a : b;
        case LESS: return a < b;
        case LESS_EQUAL: return a <= b;
        case EQUAL: return a == b;
        case NOT_EQUAL: return a != b;
        case WHERE: return a != 0 ? b : c;
        case ABS: return fabs(a);
        case SQRT: return sqrt(a);
        case FLOOR: return floor(a);
        case ROUND: return rint(a);
        case LOG: return log(a);
        case LOG1P: return log1p(a);
        case EXPM1: return expm1(a);
        case POWER_OF_TWO_BELOW: return a > 0 ? ldexp(1.0, ilogb(a)) : 0.5;
        // A sort needs an order. So NaN becomes b, which is infinity, and -0 becomes 0.
        case SORTABLE: return a != a ? b : a + 0.0;
        default: return a;
    }
}

// out = operation(a, b, c), one thread an element. An operand that starts at -1 is its constant.
// GATHER reads `a` so many steps further on as `b` says. A step is c_constant places, and there are
// b_constant of them.
extern "C" __global__ void
combine(const double* a, const double* b, const double* c, double* out, double a_constant,
        double b_constant, double c_constant, int operation, Index count, int second, int third,
        int fourth, VIEW(a), VIEW(b), VIEW(c), VIEW(out)) {
    if (global_thread() >= count) return;
    const Position me(unsigned(global_thread()), second, third, fourth);
    const double y = b_at < 0 ? b_constant : b[PLACE(b, me)];
    const double z = c_at < 0 ? c_constant : c[PLACE(c, me)];
    const int further = operation == GATHER ? max(0, min(int(y), int(b_constant) - 1)) : 0;
    const double x = a_at < 0 ? a_constant : a[PLACE(a, me) + further * int(c_constant)];
    out[PLACE(out, me)] = apply(operation, x, y, z);
}

constexpr int LEAF = 128, UNROLLED = 8, MOST_LEVELS = 14;

__device__ inline double sum_of_leaf(const double* values, int step, int size) {
    double total = 0;
    int at = 0;
    if (size >= UNROLLED) {
        double part[UNROLLED] = {};
#pragma unroll 1
        for (; at + UNROLLED <= size; at += UNROLLED) {
#pragma unroll
            for (int j = 0; j < UNROLLED; ++j) part[j] += values[(at + j) * step];
        }
        total = ((part[0] + part[1]) + (part[2] + part[3])) + ((part[4] + part[5]) + (part[6] + part[7]));
    }
#pragma unroll 1
    for (; at < size; ++at) total += values[at * step];
    return total;
}

// NumPy's pairwise sum: it halves a run until a half is a leaf. The halves that wait for their
// partners are kept in registers, the latest first.
__device__ inline double pairwise_sum(const double* values, int step, int length) {
    double waiting[MOST_LEVELS] = {};
#pragma unroll 1
    for (int start = 0; start < length;) {
        int first = 0, size = length, partners = 0;
#pragma unroll 1
        while (size > LEAF) {
            const int half = size / 2 / UNROLLED * UNROLLED;
            const bool is_second = start >= first + half;
            partners = is_second ? partners + 1 : 0;
            first += is_second ? half : 0;
            size = is_second ? size - half : half;
        }
        double total = sum_of_leaf(values + start * step, step, size);
#pragma unroll 1
        for (; partners; --partners) {
            total = waiting[0] + total;
#pragma unroll
            for (int level = 1; level < MOST_LEVELS; ++level) waiting[level - 1] = waiting[level];
        }
#pragma unroll
        for (int level = MOST_LEVELS - 1; level; --level) waiting[level] = waiting[level - 1];
        waiting[0] = total;
        start += size;
    }
    return waiting[0];
}

// One thread for each element of the view `a`, which starts a line of `length` values, `step` apart.
// With `has_runs`, the last axis counts runs within one line, which lie between `edges`. A running
// sum writes a line too, `out_step` apart; if that is zero, it leaves its last value.
extern "C" __global__ void
reduce_lines(const double* a, const double* edges, double* out, int has_runs, int reduction,
             int length, int step, int out_step, Index count, int second, int third, int fourth,
             VIEW(a), VIEW(out)) {
    if (global_thread() >= count) return;
    const Position me(unsigned(global_thread()), second, third, fourth);
    const int start = has_runs ? int(edges[me.l]) : 0;
    if (has_runs) length = int(edges[me.l + 1]) - start;
    a += PLACE(a, me) + start * step;
    out += PLACE(out, me);
    if (reduction <= SUM_FROM_FIRST) {
        const int skipped = reduction == SUM_FROM_FIRST;
        *out = (skipped ? *a : 0) + pairwise_sum(a + skipped * step, step, length - skipped);
        return;
    }
    double found = *a;
    int place = 0;
    if (reduction == RUNNING_SUM) *out = found;
#pragma unroll 4
    for (int at = 1; at < length; ++at) {
        const double value = a[at * step];
        if (reduction == RUNNING_SUM) {
            out[at * out_step] = found += value;
        } else if (found == found && !(value <= found)) {  // a NaN counts as the largest
            found = value;
            place = at;
        }
    }
    if (reduction != RUNNING_SUM) *out = reduction == LARGEST ? found : place;
}

// Lines of n values, and the order that sorts each -> the sorted lines. One thread a value.
extern "C" __global__ void
take_sorted(const double* values, const int* order, Index count, int n, double* out) {
    const Index at = global_thread();
    if (at < count) out[at] = values[at - at % n + order[at]];
}

// Reduces each (order, columns) matrix by Gauss and Jordan's method, which leaves the solutions in
// the columns from `order` on. One thread a matrix.
extern "C" __global__ void
solve(double* matrices, Index count, int order, int columns) {
    if (global_thread() >= count) return;
    double* matrix = matrices + global_thread() * order * columns;
#pragma unroll 1
    for (int pivot = 0; pivot < order; ++pivot) {
        const double* leading = matrix + pivot * columns;
        const double scale = 1 / leading[pivot];
#pragma unroll 1
        for (int turn = 1; turn <= order; ++turn) {  // the leading row comes last
            double* row = matrix + (pivot + turn) % order * columns;
            const double kept = turn < order, factor = turn < order ? -row[pivot] * scale : scale;
#pragma unroll 1
            for (int j = pivot + 1; j < columns; ++j) row[j] = kept * row[j] + factor * leading[j];
        }
    }
}

// For the kernels that take floats, or with `whole` ints.
extern "C" __global__ void
narrow(const double* values, int whole, Index count, float* floats, int* ints) {
    const Index at = global_thread();
    if (at >= count) return;
    if (whole) ints[at] = int(values[at]);
    else floats[at] = float(values[at]);
}

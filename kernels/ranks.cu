// From samples to ranks. The arithmetic repeats that of _maths/ranks.py, operation by operation,
// so that every backend ranks alike. Threads map to output elements unless noted.

// values (rows, d) -> flags (rows): 1 for a NaN, 2 for an infinity, 4 for a size of 2^53 or more.
extern "C" __global__ void
flag_rows(const double* values, Index rows, int d, unsigned char* flags) {
    const Index i = global_thread();
    if (i >= rows) return;
    int found = 0;
    for (int j = 0; j < d; ++j) {
        const double size = fabs(values[i * d + j]);
        if (size != size) found |= 1;
        else if (size > 1.7976931348623157e308) found |= 2;
        else if (size >= 9007199254740992.0) found |= 4;
    }
    flags[i] = found;
}

// samples (B, n, d) -> columns (B, d, n), times `sign`. Adding zero turns -0 into 0 for the sort.
extern "C" __global__ void
transpose(const double* samples, Index count, int n, int d, double sign, double* columns) {
    const Index at = global_thread();
    if (at >= count) return;
    const Index i = at % n, j = at / n % d, s = at / n / d;
    columns[at] = __dadd_rn(sign * samples[(s * n + i) * d + j], 0.0);
}

// Divides each of `count` columns by its standard deviation. One thread a column, because the sums
// must run from left to right.
extern "C" __global__ void
standardise(double* columns, Index count, int n) {
    if (global_thread() >= count) return;
    double* column = columns + global_thread() * n;
    double largest = 0, mean = 0, squares = 0;
    for (int i = 0; i < n; ++i) largest = fmax(largest, fabs(column[i]));
    if (largest == 0) largest = 1;
    for (int i = 0; i < n; ++i) mean = __dadd_rn(mean, column[i] /= largest);
    mean /= n;
    for (int i = 0; i < n; ++i) {
        squares = __dadd_rn(squares, __dmul_rn(column[i] - mean, column[i] - mean));
    }
    const double spread = sqrt(squares / n);
    for (int i = 0; i < n; ++i) column[i] = spread > 0 ? column[i] / spread : 0.0;
}

// Twice the centred mid-ranks, from the ranks of the columns and of their negatives.
extern "C" __global__ void
midranks(const int* upward, const int* downward, Index count, double* columns) {
    const Index at = global_thread();
    if (at < count) columns[at] = upward[at] - downward[at];
}

// columns (B, d, n), directions (m, d) -> projections and their slack, each (B, m, n).
extern "C" __global__ void
project(const double* columns, const double* directions, const double* slack_factors, Index count,
        int n, int d, int m, double* projections, double* slack) {
    const Index at = global_thread();
    if (at >= count) return;
    const Index i = at % n, l = at / n % m, s = at / n / m;
    double sum = 0, magnitude = 0;
    for (int j = 0; j < d; ++j) {
        const double term = __dmul_rn(directions[l * d + j], columns[(s * d + j) * n + i]);
        sum = __dadd_rn(sum, term);
        magnitude = __dadd_rn(magnitude, fabs(term));
    }
    projections[at] = sum;
    slack[at] = __dmul_rn(magnitude, slack_factors[l]);
}

// A stable argsort of short rankings, by counting. It needs no workspace and no synchronisation.
extern "C" __global__ void sort_short(const double* values, Index count, int n, long long* sorted) {
    const Index at = global_thread();
    if (at >= count) return;
    const int i = int(at % n);
    const double mine = values[at], *all = values + (at - i);
    int place = 0;
    for (int j = 0; j < i; ++j) place += all[j] <= mine;
    for (int j = i + 1; j < n; ++j) place += all[j] < mine;
    sorted[at - i + place] = i;
}

// Sets *wrong unless `sorted` is the stable argsort of the values. Rows that are in range, and in
// strictly increasing order of (value, row), are each there once.
extern "C" __global__ void
check_sorted(const double* values, const long long* sorted, Index count, int n, int* wrong) {
    const Index at = global_thread();
    if (at >= count || at % n == 0) return;
    const unsigned long long low = sorted[at - 1], high = sorted[at], rows = n;
    values += at - at % n;
    const bool right = low < rows && high < rows &&
                       (low < high ? values[low] <= values[high] : values[low] < values[high]);
    if (!right) atomicOr(wrong, 1);
}

// values, slack and their argsort (B, m, n) -> rankings first..first+m-1 of ranks and order, which
// are (B, all_m, n). One block a ranking. Each thread walks a stretch of the sorted values
// backwards, starting from the first end of a tied group in the stretches after its own.
extern "C" __global__ void
rank_sorted(const double* values, const double* slack, int has_slack, const long long* sorted,
            int n, int m, int all_m, int first, int* ranks, int* order) {
    __shared__ int first_end[256];
    const Index from = Index(blockIdx.x) * n;
    const Index to = (Index(blockIdx.x / m) * all_m + first + blockIdx.x % m) * n;
    const int threads = blockDim.x, thread = threadIdx.x, stretch = (n + threads - 1) / threads;
    const int start = min(n, thread * stretch), stop = min(n, start + stretch);
    auto ends_group = [&](int place) {
        if (place == n - 1) return true;
        const Index low = from + sorted[from + place], high = from + sorted[from + place + 1];
        if (has_slack) return values[high] - slack[high] > values[low] + slack[low];
        return values[high] > values[low];
    };

    int place = start;
    while (place < stop && !ends_group(place)) ++place;
    first_end[thread] = place < stop ? place + 1 : 0;
    __syncthreads();
    int end = 0;
    for (int later = thread + 1; later < threads && !end; ++later) end = first_end[later];
    for (place = stop - 1; place >= start; --place) {
        if (ends_group(place)) end = place + 1;
        order[to + place] = int(sorted[from + place]);
        ranks[to + sorted[from + place]] = end;
    }
}

// Sets *found if any of `count` ranks is shared.
extern "C" __global__ void
find_ties(const int* ranks, const int* order, Index count, int n, int* found) {
    const Index at = global_thread();
    if (at < count && ranks[at - at % n + order[at]] != at % n + 1) atomicOr(found, 1);
}

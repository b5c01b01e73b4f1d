// Runs a grid in the calling thread, one fiber for each CUDA thread. A fiber runs until it meets a
// barrier. Blocks, warps and lanes take their turns in a shuffled order, and one warp runs as far
// as it can before the next starts, so a missing barrier shows as a wrong result.
#undef _FORTIFY_SOURCE  // it forbids jumping between stacks
#include <link.h>
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cstring>
#include <numeric>
#include <random>
#include <vector>

struct Dimension { unsigned x; };
Dimension threadIdx, blockIdx, blockDim, gridDim;
void run_kernel(int kernel, int team, const unsigned long long* slots);

namespace {

enum State { READY, AT_WARP, AT_BLOCK, DONE };
struct Fiber {
    jmp_buf context;
    char* stack;
    State state;
    int line;
};

Fiber fibers[1024];
jmp_buf scheduler;
unsigned long long given[32], exchanged[32];
int current_kernel;
const unsigned long long* current_slots;
const char* failure;
constexpr unsigned MARGIN = 4096;  // of poison, which must be left as it is
alignas(64) unsigned char dynamic[48 * 1024 + MARGIN];

void pause(State state, int line) {
    Fiber& me = fibers[threadIdx.x];
    me.state = state, me.line = line;
    if (!_setjmp(me.context)) _longjmp(scheduler, 1);
}

void fiber_main() {
    for (;;) {
        run_kernel(current_kernel, 0, current_slots);
        pause(DONE, 0);
    }
}

__attribute__((noinline)) void resume(unsigned thread) {
    constexpr int STACK = 1 << 16;
    threadIdx.x = thread;
    if (_setjmp(scheduler)) return;
    Fiber& fiber = fibers[thread];
    if (fiber.stack) _longjmp(fiber.context, 1);
    static ucontext_t start;
    getcontext(&start);
    start.uc_stack = {fiber.stack = new char[STACK], 0, STACK};
    makecontext(&start, fiber_main, 0);
    setcontext(&start);
}

int poison_shared_memory(dl_phdr_info* library, size_t, void* found) {
    const auto here = reinterpret_cast<ElfW(Addr)>(&fiber_main) - library->dlpi_addr;
    size_t size = 0;
    bool mine = false;
    for (int i = 0; i < library->dlpi_phnum; ++i) {
        const auto& part = library->dlpi_phdr[i];
        mine |= part.p_type == PT_LOAD && here - part.p_vaddr < part.p_memsz;
        if (part.p_type == PT_TLS) size = part.p_memsz;
    }
    if (mine) *static_cast<std::pair<void*, size_t>*>(found) = {library->dlpi_tls_data, size};
    return mine;
}

void run_warp(unsigned first, const std::vector<unsigned>& lanes) {
    while (!failure) {
        int waiting = 0;
        for (unsigned lane : lanes) {
            if (fibers[first + lane].state == READY) resume(first + lane);
            waiting += fibers[first + lane].state == AT_WARP;
        }
        if (!waiting) return;
        for (unsigned lane : lanes) {
            const Fiber& fiber = fibers[first + lane];
            if (waiting < 32 || fiber.line != fibers[first].line) failure = "a warp diverged";
        }
        std::copy_n(given, 32, exchanged);
        for (unsigned lane : lanes) fibers[first + lane].state = READY;
    }
}

std::vector<unsigned> shuffled(unsigned count, std::minstd_rand& random) {
    std::vector<unsigned> order(count);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), random);
    return order;
}

thread_local volatile char touched;  // makes this thread's shared memory exist

}  // namespace

void* dynamic_shared() { return dynamic; }

void block_barrier(int line) { pause(AT_BLOCK, line); }

const unsigned long long* warp_exchange(unsigned mask, unsigned long long value, int line) {
    if (mask != ~0u) failure = "only full warp masks are emulated";
    given[threadIdx.x % 32] = value;
    pause(AT_WARP, line);
    return exchanged;
}

// Returns what went wrong, or null. `threads` is a multiple of 32.
extern "C" const char* launch(int kernel, unsigned first_block, unsigned blocks, unsigned threads,
                              unsigned dynamic_bytes, const unsigned long long* slots, unsigned seed) {
    current_kernel = kernel, current_slots = slots, failure = nullptr, touched = 0;
    gridDim.x = blocks, blockDim.x = threads;
    std::pair<void*, size_t> shared;
    dl_iterate_phdr(poison_shared_memory, &shared);
    if (!shared.first) return "shared memory was not found";
    std::minstd_rand random(seed + 1);
    for (unsigned block : shuffled(blocks - first_block, random)) {
        blockIdx.x = first_block + block;
        std::memset(dynamic, 0xFF, dynamic_bytes + MARGIN);
        std::memset(shared.first, 0xFF, shared.second);
        const auto lanes = shuffled(32, random);
        for (int line = -1; line && !failure;) {
            for (unsigned t = 0; t < threads; ++t) {
                if (line < 0 || fibers[t].state == AT_BLOCK) fibers[t].state = READY;
            }
            for (unsigned warp : shuffled(threads / 32, random)) run_warp(32 * warp, lanes);
            line = 0;
            for (unsigned t = 0; t < threads; ++t) line = std::max(line, fibers[t].line);
            for (unsigned t = 0; t < threads; ++t) {
                if (!failure && fibers[t].line != line) failure = "a block diverged at a barrier";
            }
        }
        if (std::count(dynamic + dynamic_bytes, dynamic + dynamic_bytes + MARGIN, 0xFF) != MARGIN) {
            failure = "a block wrote past its dynamic shared memory";
        }
    }
    for (Fiber& fiber : fibers) {
        if (failure) delete[] fiber.stack, fiber.stack = nullptr;  // they stopped in mid-kernel
    }
    return failure;
}

// Runs one launch on real threads, for AddressSanitizer and ThreadSanitizer. Two teams take the
// even and the odd blocks with nothing between them, so races across blocks show too.
//
// Standard input holds 64-bit numbers: kernel, blocks, threads, bytes of dynamic shared memory,
// buffers, arguments; each buffer's size and bytes; each argument's buffer (or -1) and offset (or
// value). The buffers go back out.
#include <barrier>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <thread>
#include <vector>

struct Dimension { unsigned x; };
thread_local Dimension threadIdx, blockIdx, blockDim, gridDim;
void run_kernel(int kernel, int team, const unsigned long long* slots);

namespace {

struct Warp {
    std::barrier<> barrier{32};
    unsigned long long values[2][32];
};
struct Team {
    std::barrier<> barrier;
    std::deque<Warp> warps;
    std::vector<char> shared;
    Team(unsigned threads, unsigned bytes) : barrier(threads), warps(threads / 32), shared(bytes, -1) {}
};
thread_local Team* my_team;
thread_local unsigned exchanges;

long long read_number() {
    long long number;
    if (std::fread(&number, 8, 1, stdin) != 1) std::abort();
    return number;
}

}  // namespace

void* dynamic_shared() { return my_team->shared.data(); }

void block_barrier(int) { my_team->barrier.arrive_and_wait(); }

const unsigned long long* warp_exchange(unsigned, unsigned long long value, int) {
    Warp& warp = my_team->warps[threadIdx.x / 32];
    unsigned long long* values = warp.values[exchanges++ % 2];
    values[threadIdx.x % 32] = value;
    warp.barrier.arrive_and_wait();
    return values;
}

int main() {
    const int kernel = read_number();
    const unsigned blocks = read_number(), threads = read_number(), shared = read_number();
    std::vector<std::vector<char>> buffers(read_number());
    std::vector<unsigned long long> slots(read_number());
    for (auto& buffer : buffers) {
        buffer.resize(read_number());
        if (std::fread(buffer.data(), 1, buffer.size(), stdin) != buffer.size()) std::abort();
    }
    for (auto& slot : slots) {
        const long long buffer = read_number();
        slot = read_number() + (buffer < 0 ? 0 : (unsigned long long)buffers[buffer].data());
    }

    Team teams[2] = {Team(threads, shared), Team(threads, shared)};
    {
        std::vector<std::jthread> running;
        for (unsigned index = 0; index < std::min(2u, blocks) * threads; ++index) {
            running.emplace_back([&, team = index / threads, thread = index % threads] {
                my_team = teams + team;
                threadIdx.x = thread, blockDim.x = threads, gridDim.x = blocks;
                for (blockIdx.x = team; blockIdx.x < blocks; blockIdx.x += 2) {
                    run_kernel(kernel, team, slots.data());
                    if (blockIdx.x + 2 < blocks) my_team->barrier.arrive_and_wait();
                }
            });
        }
    }
    for (auto& buffer : buffers) std::fwrite(buffer.data(), 1, buffer.size(), stdout);
}

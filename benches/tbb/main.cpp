// oneTBB's side of the pipeline in ../src/workloads/streams.rs. The compare command builds and runs it.
//
// Usage: benches STEPS,STEPS,STEPS,STEPS ITEMS WORKERS MILLISECONDS
//
// It samples and prints as ../go does.

#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/parallel_pipeline.h>

#include <array>
#include <chrono>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <vector>

namespace {

using Clock = std::chrono::steady_clock;
using Steps = std::array<uint64_t, 4>;
constexpr tbb::filter_mode IN_ORDER = tbb::filter_mode::serial_in_order;

struct Item {
    uint64_t index, value;
};

struct Sample {
    uint64_t answer;
    int64_t nanoseconds;
};

struct alignas(128) State {
    volatile uint64_t value = 1;
};

tbb::filter<Item, Item> stage(uint64_t steps, State &state) {
    return tbb::make_filter<Item, Item>(IN_ORDER, [steps, &state](Item item) {
        uint64_t value = state.value ^ item.value;
        for (uint64_t step = 0; step < steps; step++)
            value = (value ^ value >> 29) * UINT64_C(0xbf58476d1ce4e5b9);
        state.value = value;
        return Item{item.index, value};
    });
}

Sample take_sample(const Steps &steps, uint64_t count, size_t window) {
    std::array<State, 4> states;
    alignas(128) uint64_t next = 0;
    alignas(128) uint64_t in_order = 0;
    Clock::time_point start = Clock::now();
    tbb::filter<void, Item> chain = tbb::make_filter<void, Item>(IN_ORDER, [&](tbb::flow_control &flow) {
        if (next == count)
            flow.stop();
        Item item{next, next};
        next++;
        return item;
    });
    for (size_t index = 0; index < steps.size(); index++)
        chain = chain & stage(steps[index], states[index]);
    tbb::parallel_pipeline(window, chain & tbb::make_filter<Item, void>(IN_ORDER, [&](Item item) {
                                       in_order += item.index == in_order;
                                   }));
    return {in_order, std::chrono::nanoseconds(Clock::now() - start).count()};
}

} // namespace

int main(int argc, char **argv) {
    Steps steps;
    if (argc != 5 || sscanf(argv[1], "%" SCNu64 ",%" SCNu64 ",%" SCNu64 ",%" SCNu64, &steps[0], &steps[1],
                            &steps[2], &steps[3]) != 4) {
        fputs("usage: benches STEPS,STEPS,STEPS,STEPS ITEMS WORKERS MILLISECONDS\n", stderr);
        return 1;
    }
    uint64_t count = atol(argv[2]);
    size_t workers = atol(argv[3]);
    std::chrono::milliseconds duration(atol(argv[4]));
    tbb::global_control limit(tbb::global_control::max_allowed_parallelism, workers);

    // The window is greenfork's default.
    Clock::time_point start = Clock::now();
    std::vector<Sample> samples{take_sample(steps, count, 4 * workers)};
    if (Clock::now() - start < 4 * duration)
        for (start = Clock::now(); Clock::now() - start < duration;)
            samples.push_back(take_sample(steps, count, 4 * workers));
    for (const Sample &sample : samples)
        printf("%" PRIu64 " %" PRId64 "\n", sample.answer, sample.nanoseconds);
}

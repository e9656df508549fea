/* Clocks a generated design in Verilator, as stefdi/flight/fpga/simulation.py asks.
 *
 * A request is a Request and its steps, each a Step and a sample. The reply is the number of
 * results, the clock at which each step was done, and each result's clock and TDATA. */
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <vector>

#include "Vdesign.h"

namespace
{

enum Action : uint32_t {
    SEND,
    SEND_LAST,
    RESET,
    DRAIN
};

struct Request {
    uint32_t steps;
    uint32_t stall; /* the clocks for which each result is left waiting */
};

struct Step {
    uint32_t idle; /* clocks before it */
    Action action;
};

/* No frame is this long, since no model file has so many bytes. */
const uint64_t MAX_WAIT = 1u << 22;

void check(bool holds, const char *otherwise)
{
    if (!holds) {
        std::fputs(otherwise, stderr);
        std::exit(EXIT_FAILURE);
    }
}

void append(std::vector<uint8_t> &to, const void *data, size_t size)
{
    const uint8_t *const bytes = static_cast<const uint8_t *>(data);
    to.insert(to.end(), bytes, bytes + size);
}

struct Bench {
    Vdesign design;
    uint64_t clock = 0;
    uint32_t stall = 0;
    uint32_t stalled = 0;
    uint8_t offered[RESULT_BYTES] = {};
    std::vector<uint8_t> results;

    /* One clock. Returns whether a sample was transferred. */
    bool tick()
    {
        design.m_axis_tready = stalled >= stall;
        design.aclk = 0;
        design.eval();
        const bool is_taken = design.s_axis_tvalid && design.s_axis_tready;
        if (stalled != 0 && design.aresetn) {
            check(design.m_axis_tvalid && !std::memcmp(offered, &design.m_axis_tdata, RESULT_BYTES),
                  "A result changed before it was taken.");
        }
        std::memcpy(offered, &design.m_axis_tdata, RESULT_BYTES);
        stalled = design.m_axis_tvalid && !design.m_axis_tready ? stalled + 1 : 0;
        if (design.m_axis_tvalid && design.m_axis_tready) {
            append(results, &clock, sizeof clock);
            append(results, offered, RESULT_BYTES);
        }
        design.aclk = 1;
        design.eval();
        clock++;
        return is_taken;
    }

    void perform(const Step &step, const uint8_t *sample)
    {
        for (uint32_t i = 0; i < step.idle; i++) {
            tick();
        }
        const uint64_t deadline = clock + stall + MAX_WAIT;
        design.aresetn = step.action != RESET;
        design.s_axis_tvalid = step.action <= SEND_LAST;
        design.s_axis_tlast = step.action == SEND_LAST;
        std::memcpy(&design.s_axis_tdata, sample, SAMPLE_BYTES);
        while (!tick() && step.action != RESET &&
               !(step.action == DRAIN && design.s_axis_tready && !design.m_axis_tvalid)) {
            check(clock < deadline, "The design has hung.");
        }
        /* Between transfers the lines mean nothing, and the design must not rely on them. */
        design.aresetn = 1;
        design.s_axis_tvalid = 0;
        design.s_axis_tlast = 1;
        std::memset(&design.s_axis_tdata, 0xA5, SAMPLE_BYTES);
    }
};

} // namespace

int main()
{
    /* The RAMs start full of noise, so that no result can rely on their contents. */
    Verilated::randReset(2);
    Verilated::randSeed(1);
    static Bench bench;
    Request request;
    while (std::fread(&request, sizeof request, 1, stdin) == 1) {
        const size_t step_bytes = sizeof(Step) + SAMPLE_BYTES;
        std::vector<uint8_t> steps(request.steps * step_bytes);
        check(std::fread(steps.data(), step_bytes, request.steps, stdin) == request.steps,
              "The request is cut short.");
        std::vector<uint64_t> reply(1);
        bench.stall = request.stall;
        for (size_t at = 0; at != steps.size(); at += step_bytes) {
            Step step;
            std::memcpy(&step, &steps[at], sizeof step);
            bench.perform(step, &steps[at + sizeof step]);
            reply.push_back(bench.clock - 1);
        }
        reply[0] = bench.results.size() / (sizeof(uint64_t) + RESULT_BYTES);
        std::fwrite(reply.data(), sizeof(uint64_t), reply.size(), stdout);
        std::fwrite(bench.results.data(), 1, bench.results.size(), stdout);
        std::fflush(stdout);
        bench.results.clear();
    }
    return EXIT_SUCCESS;
}

/* What commands do to the task: each action with any arguments that its own check lets through, in
 * any state, with a boot model of any kind. */
#include "eva.h"
#include "task/kept.h"
#include "task/own_limits.h"
#include "task/parameters.h"
#include "task/reports.h"
#include "task/uploads.h"

#define MODULES STEFDI_MAX_MODULES
#define CHANNELS 3
#define CONDITIONS 2
#define WINDOW 30
#define WATCHES 4
#define SLOT_BYTES 32
#define LAST_PARAMETER (STEFDI_GAIN_TRIM + MODULES * CHANNELS)

/*@ requires module < MODULES; assigns \nothing; */
void stefdi_module_restart(const stefdi_task *task, uint32_t module, uint32_t cause);

/*@ assigns \result \from \nothing; ensures \result == 0 || \result == 1; */
bool stefdi_fits_siblings(const stefdi_task *task, const stefdi_model *model);

static void send(void *context, const uint8_t *packet, size_t size)
{
    //@ assert \valid_read(packet + (0 .. size - 1));
    Frama_C_show_each_sent();
}

static uint8_t boot[128];
static stefdi_task_state state;
static int16_t counts[STEFDI_TASK_COUNTS(MODULES, CHANNELS, CONDITIONS, WINDOW)];
static uint32_t slots[STEFDI_TASK_SLOT_WORDS(SLOT_BYTES)];
static stefdi_watchpoint watchpoints[STEFDI_TASK_WATCHPOINTS(MODULES, WATCHES)];
static const stefdi_task task = {
    .boot_model = boot,
    .boot_model_size = sizeof boot,
    .modules = MODULES,
    .window = WINDOW,
    .channels = CHANNELS,
    .conditions = CONDITIONS,
    .state = &state,
    .counts = counts,
    .slots = slots,
    .slot_bytes = SLOT_BYTES,
    .send = send,
    .watchpoints = watchpoints,
    .watches = WATCHES,
};

static void set_parameter(uint32_t parameter)
{
    uint32_t value = ANY(0, UINT32_MAX);
    //@ split value <= STEFDI_MAX_MODULES;
    if (stefdi_parameter_allows(&task, parameter, value)) {
        stefdi_parameter_write(&task, parameter, value);
    }
    (void)stefdi_parameter_read(&task, parameter, &value);
}

static void set_limits(void)
{
    const uint32_t module = ANY(0, UINT8_MAX);
    const uint32_t channel = ANY(0, UINT8_MAX);
    uint8_t *const bytes = any_bytes(LIMITS_BYTES);
    stefdi_limits limits;
    stefdi_limits_read(&limits, bytes);
    stefdi_limits_write(&limits, bytes);
    //@ split module < MODULES;
    //@ split channel < CHANNELS;
    if (stefdi_limits_allow(&task, module, channel, &limits)) {
        stefdi_limits_set(&task, module, channel, &limits);
        Frama_C_show_each_limits();
    }
}

/* An upload's state is whatever beginning it and adding pieces can lead to. */
static void add_piece(uint32_t total, uint32_t received)
{
    uint32_t size = ANY(1, STEFDI_MAX_COMMAND_BYTES);
    stefdi_upload_begin(&task, total);
    state.live.spare_received = received;
    //@ split size <= total - received;
    if (stefdi_upload_may_add(&task, ANY(0, UINT32_MAX), size) == COMMAND_DONE) {
        stefdi_upload_add(&task, boot, size);
        //@ assert state.live.spare_received <= total;
        Frama_C_show_each_piece();
    }
    (void)stefdi_upload_may_activate(&task, ANY(0, UINT32_MAX));
}

static void upload(uint32_t total)
{
    if (stefdi_upload_may_begin(&task, total) == COMMAND_DONE) {
        //@ assert total <= SLOT_BYTES;
        //@ loop unroll SLOT_BYTES + 1;
        for (uint32_t received = 0; received <= total; received++) {
            add_piece(total, received);
        }
    }
}

int main(void)
{
    FORGET(boot);
    FORGET(state);
    FORGET(counts);
    FORGET(slots);
    FORGET(watchpoints);
    state.live.settings.model.bytes = ANY(0, 1) ? boot : NULL;

    //@ loop unroll LAST_PARAMETER;
    for (uint32_t parameter = 0; parameter < LAST_PARAMETER; parameter++) {
        set_parameter(parameter);
    }
    set_parameter(ANY(LAST_PARAMETER, UINT32_MAX));
    set_limits();
    //@ loop unroll SLOT_BYTES + 1;
    for (uint32_t total = 0; total <= SLOT_BYTES; total++) {
        upload(total);
    }
    upload(ANY(SLOT_BYTES + 1, UINT32_MAX));
    stefdi_counters_reset(&task);
    //@ loop unroll WINDOW;
    for (uint32_t piece = 0; piece < stefdi_kept_pieces(&task); piece++) {
        stefdi_send_piece(&task, piece, ANY(0, UINT16_MAX));
    }
    uint8_t *const packet = any_bytes(STEFDI_MAX_TELEMETRY_BYTES);
    const uint32_t size = ANY(TM_HEADER_BYTES, STEFDI_MAX_TELEMETRY_BYTES - PACKET_CRC_BYTES);
    stefdi_send(&task, ANY(0, STEFDI_REPLY_TYPES - 1), ANY(0, UINT16_MAX), packet, packet + size);
    return 0;
}

/* The same features in plain float C, with emlearn's network, for an R3000 with an FPU.
 * tools/bench/peer_cycles.py writes peer_model.h. It has no evidence, no `unknown` and no check of
 * its samples, all to its advantage. A `sample` is a count as stefdi gets it, or else already a
 * float.
 */
#include "linux.h"
#include "peer_model.h"

#define WINDOW 500
#define SEGMENTS 6
#define BINS 24
#define CONDITION_STEP 0.0625f

typedef union {
    float real;
    int32_t bits;
} float_bits;

/* Debian's libm is MIPS32r2. These short polynomials are quicker than it would be. */
static float log2_of(float value)
{
    float_bits number = {value};
    const int32_t whole = (number.bits >> 23) - 127;
    number.bits -= whole << 23;
    const float x = number.real - 1;
    return (float)whole + x * (1.43864f + x * (-0.67774f + x * (0.32188f - x * 0.08286f)));
}

static float exp2_of(float value)
{
    const int32_t whole = (int32_t)(value < -100 ? 0 : value > 100 ? 200 : value + 100) - 100;
    const float x = value < -100 || value > 100 ? 0 : value - (float)whole;
    float_bits number = {1 + x * (0.69583f + x * (0.22606f + x * 0.07802f))};
    number.bits += whole * (1 << 23);
    return number.real;
}

float expf(float value)
{
    return exp2_of(value * 1.442695f);
}

float logf(float value)
{
    return log2_of(value) * 0.693147f;
}

float tanhf(float value)
{
    return 1 - 2 / (expf(2 * value) + 1);
}

static void four_features(const float *energy, int count, float *out)
{
    float r01 = 0, r02 = 0, r11 = 0, r12 = 0, r22 = 0, sum = energy[0] + energy[1], variance = 0;
    for (int i = 2; i < count; i++) {
        r01 += energy[i] * energy[i - 1];
        r02 += energy[i] * energy[i - 2];
        r11 += energy[i - 1] * energy[i - 1];
        r12 += energy[i - 1] * energy[i - 2];
        r22 += energy[i - 2] * energy[i - 2];
        sum += energy[i];
    }
    const float mean = sum / (float)count;
    for (int i = 0; i < count; i++) {
        variance += (energy[i] - mean) * (energy[i] - mean);
    }
    const float determinant = r11 * r22 - r12 * r12 + 1e-9f;
    out[0] = (r12 * r02 - r22 * r01) / determinant;
    out[1] = (r12 * r01 - r11 * r02) / determinant;
    out[2] = log2_of(variance / (float)count + 1);
    out[3] = log2_of(sum - (energy[0] + energy[count - 1]) / 2 + 1);
}

#if IS_PUBLISHED
static void make_features(const sample *power, float *features)
{
    float energy[50];
    for (int segment = 0; segment < 50; segment++) {
        float sum = 0;
        for (int i = 0; i < WINDOW / 50; i++, power++) {
            const float value = *power;
            sum += value * value;
        }
        energy[segment] = sum;
    }
    four_features(energy, 50, features);
}
#else
static void make_features(const sample *power, float *features)
{
    features[0] = log2_of(power[WINDOW] * CONDITION_STEP);
    features[1] = power[WINDOW + 1] * CONDITION_STEP;
    const float light = features[0] - centres[0];
    const float heat = features[1] - centres[1];
    const float gain = exp2_of(light * gains[0] + heat * gains[1]);
    const float width = WINDOW / 4 * (1 + light * stretches[0] + heat * stretches[1]) / BINS;
    const float factor = gain / (4 * width);
    float *const segments = features + 3;
    float *const bins = segments + SEGMENTS;
    float total = 0, noise = 0, block = 0, before = 0, energy[SEGMENTS];
    int blocks = 0;
    for (int bin = 0; bin <= BINS; bin++) {
        float edge = width * (float)(bin + 1);
        edge = bin == BINS || edge > WINDOW / 4 ? WINDOW / 4 : edge;
        for (const int last = (int)(edge + 0.999f); blocks < last; blocks++, power += 4) {
            const float first = power[0], second = power[1];
            block = first + second + power[2] + power[3];
            noise += __builtin_fabsf(first - second);
            total += block;
        }
        const float so_far = total - block * ((float)blocks - edge);
        bins[bin] = (so_far - before) * factor;
        before = so_far;
    }
    for (int i = 0; i < SEGMENTS; i++) {
        segments[i] = (bins[4 * i] + bins[4 * i + 1] + bins[4 * i + 2] + bins[4 * i + 3]) / 4;
        energy[i] = segments[i] * segments[i];
    }
    features[2] = log2_of(noise * gain + 1);
    four_features(energy, SEGMENTS, bins + BINS);
}
#endif

__attribute__((noinline)) int32_t peer_window(const sample *inputs)
{
    float features[FEATURES];
    make_features(inputs, features);
    for (int i = 0; i < FEATURES; i++) {
        features[i] = (features[i] - means[i]) * scales[i];
    }
    return eml_net_predict(&network, features, FEATURES);
}

int main(void)
{
    static sample inputs[WINDOW + 2];
    while (read_all(inputs, sizeof inputs)) {
        const char label = (char)peer_window(inputs);
        (void)write_all(&label, 1);
    }
    return 0;
}

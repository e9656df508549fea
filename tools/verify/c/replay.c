/* Runs a fuzz target on given inputs: from standard input, each a 32-bit size and its bytes. */
#include "../../csrc/numeric/bytes.h"
#include "rig.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int main(void)
{
    uint8_t header[4];
    while (fread(header, sizeof header, 1, stdin) == 1) {
        const size_t size = read_u32(header);
        uint8_t *const data = malloc(size);
        EXPECT(fread(data, 1, size, stdin) == size);
        (void)LLVMFuzzerTestOneInput(data, size);
        free(data);
    }
    return 0;
}

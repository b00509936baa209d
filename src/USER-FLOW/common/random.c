#include "common/random.h"

#include <Random123/philox.h>
#include <math.h>

enum { BLOCK = 4 };

static void uniform_block(flow_random_key key, size_t block, double values[BLOCK])
{
  const philox4x32_ctr_t counter = {
      {(uint32_t)block, key.move, (uint32_t)key.sample, (uint32_t)(key.sample >> 32U)}};
  const philox4x32_key_t secret = {{key.seed, (uint32_t)key.stream}};
  const philox4x32_ctr_t bits = philox4x32(counter, secret);
  for (int i = 0; i < BLOCK; i++) values[i] = (bits.v[i] + 0.5) * 0x1p-32;
}

void flow_random_uniform(flow_random_key key, size_t count, double *values)
{
  double block[BLOCK];
  for (size_t i = 0; i < count; i++) {
    if (i % BLOCK == 0) uniform_block(key, i / BLOCK, block);
    values[i] = block[i % BLOCK];
  }
}

// Marsaglia's polar method, which needs no sine or cosine.
void flow_random_normal(flow_random_key key, size_t count, double *values)
{
  size_t filled = 0;
  for (size_t index = 0; filled < count; index++) {
    double block[BLOCK];
    uniform_block(key, index, block);
    for (int i = 0; i < BLOCK && filled < count; i += 2) {
      const double x = 2 * block[i] - 1, y = 2 * block[i + 1] - 1, square = x * x + y * y;
      if (square >= 1) continue;
      const double scale = sqrt(-2 * log(square) / square);
      values[filled++] = x * scale;
      if (filled < count) values[filled++] = y * scale;
    }
  }
}

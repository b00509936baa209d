// The vector type of the tile bodies. The build compiles each *_tiles.c once per variant with one
// of FLOW_TILES_PLAIN, _PORTABLE, _AVX2 or _AVX512 defined; a *_device.cpp defines
// FLOW_TILES_DEVICE and includes the same bodies.
#ifndef FLOW_KERNEL_LANES_H
#define FLOW_KERNEL_LANES_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>

#if defined(FLOW_TILES_AVX2) || defined(FLOW_TILES_AVX512)
#include <immintrin.h>
#endif

#if defined(FLOW_TILES_DEVICE)
#define FLOW_VARIANT_NAME(name) name##_device
#define FLOW_LANES 1
#elif defined(FLOW_TILES_AVX512)
#define FLOW_VARIANT_NAME(name) name##_avx512
#define FLOW_LANES 16
#elif defined(FLOW_TILES_AVX2)
#define FLOW_VARIANT_NAME(name) name##_avx2
#define FLOW_LANES 8
#elif defined(FLOW_TILES_PORTABLE)
#define FLOW_VARIANT_NAME(name) name##_portable
#define FLOW_LANES 4
#else
#define FLOW_VARIANT_NAME(name) name##_plain
#define FLOW_LANES 1
#define FLOW_DOUBLE_LANES
#endif

#ifdef FLOW_DOUBLE_LANES
typedef double real;
#else
typedef float real;
#endif

// On a GPU the threads of a warp interleave their arrays, so that each access is coalesced.
#ifdef FLOW_TILES_DEVICE
#define FLOW_BODY static KOKKOS_INLINE_FUNCTION
#define FLOW_UNROLLED static KOKKOS_FORCEINLINE_FUNCTION
#define FLOW_STRIDE 32
#define FLOW_SHARED_ADD(target, value) Kokkos::atomic_add(&(target), value)
#else
#define FLOW_BODY static inline
#define FLOW_UNROLLED static inline __attribute__((always_inline))
#define FLOW_STRIDE 1
#define FLOW_SHARED_ADD(target, value) ((target) += (value))
#endif
#define AT(array, index) (array)[(ptrdiff_t)(index)*FLOW_STRIDE]

#if FLOW_LANES == 1
typedef real lanes;

FLOW_BODY lanes lanes_of(real value)
{
  return value;
}
FLOW_BODY real lanes_sum(lanes x)
{
  return x;
}
FLOW_BODY lanes lanes_sqrt(lanes x)
{
  return sqrt(x);
}
FLOW_BODY lanes lanes_log(lanes x)
{
  return log(x);
}
FLOW_BODY lanes lanes_exp(lanes x)
{
  return exp(x);
}
// a < b ? yes : no
FLOW_BODY lanes lanes_if_less(lanes a, lanes b, lanes yes, lanes no)
{
  return a < b ? yes : no;
}
FLOW_BODY void lanes_add_to(double *sums, lanes x)
{
  sums[0] += x;
}

#else
typedef float lanes __attribute__((vector_size(4 * FLOW_LANES), may_alias));
typedef int32_t lane_bits __attribute__((vector_size(4 * FLOW_LANES)));

FLOW_BODY lanes lanes_of(real value)
{
  const lanes zero = {0};
  return value - zero;
}

FLOW_BODY real lanes_sum(lanes x)
{
  typedef float quad __attribute__((vector_size(16)));
  const union {
    lanes whole;
    quad parts[FLOW_LANES / 4];
  } split = {x};
  quad sum = split.parts[0];
  for (int part = 1; part < FLOW_LANES / 4; part++) sum += split.parts[part];
  return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

FLOW_BODY void lanes_add_to(double *sums, lanes x)
{
  for (int lane = 0; lane < FLOW_LANES; lane++) sums[lane] += x[lane];
}

FLOW_BODY lanes lanes_sqrt(lanes x)
{
#if defined(FLOW_TILES_AVX512)
  return _mm512_sqrt_ps(x);
#elif defined(FLOW_TILES_AVX2)
  return _mm256_sqrt_ps(x);
#else
  lanes root = x;
  for (int lane = 0; lane < FLOW_LANES; lane++) root[lane] = sqrtf(x[lane]);
  return root;
#endif
}

FLOW_BODY lanes lanes_if_less(lanes a, lanes b, lanes yes, lanes no)
{
  const lane_bits mask = a < b;
  return (lanes)(((lane_bits)yes & mask) | ((lane_bits)no & ~mask));
}

// For positive normal x. Splits off the power of two, then sums the series of 2 atanh.
FLOW_BODY lanes lanes_log(lanes x)
{
  const int32_t root_half = 0x3f3504f3, one_octave = 0x00800000;
  const lane_bits octaves = ((lane_bits)x - root_half) >> 23;
  const lanes mantissa = (lanes)((lane_bits)x - octaves * one_octave);
  const lanes t = (mantissa - 1) / (mantissa + 1), s = t * t;
  const lanes series = 2 + s * (2.0F / 3 + s * (2.0F / 5 + s * (2.0F / 7 + s * (2.0F / 9))));
  return t * series + __builtin_convertvector(octaves, lanes) * 0.69314718056F;
}

// Saturates outside [-87, 87].
FLOW_BODY lanes lanes_exp(lanes x)
{
  const lanes most = lanes_of(87), rounder = lanes_of(12582912);
  x = lanes_if_less(most, x, most, lanes_if_less(x, -most, -most, x));
  const lanes octaves = (x * 1.44269504089F + rounder) - rounder;
  const lanes r = (x - octaves * 0.693359375F) + octaves * 2.12194440e-4F;
  const lanes high = 1.0F / 24 + r * (1.0F / 120 + r * (1.0F / 720 + r * (1.0F / 5040)));
  const lanes series = 1 + r * (1 + r * (0.5F + r * (1.0F / 6 + r * high)));
  return series * (lanes)((__builtin_convertvector(octaves, lane_bits) + 127) << 23);
}
#endif

FLOW_BODY lanes lanes_clamp(lanes x, real lowest, real highest)
{
  const lanes low = lanes_of(lowest), high = lanes_of(highest);
#if defined(FLOW_TILES_AVX512)
  return _mm512_min_ps(high, _mm512_max_ps(low, x));
#elif defined(FLOW_TILES_AVX2)
  return _mm256_min_ps(high, _mm256_max_ps(low, x));
#else
  return lanes_if_less(high, x, high, lanes_if_less(x, low, low, x));
#endif
}

#endif

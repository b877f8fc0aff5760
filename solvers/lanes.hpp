// SIMD vectors, in the namespace of the instruction set being compiled.
#pragma once

#include <cstring>

#include "kernels.hpp"

#ifdef __AVX__
#include <immintrin.h>
#endif

#define BOXTOMO_INLINE inline __attribute__((always_inline))
#define BOXTOMO_UNROLL _Pragma("GCC unroll 8")

namespace boxtomo::BOXTOMO_ISA {

typedef float Lanes4 __attribute__((vector_size(16)));
typedef float Lanes8 __attribute__((vector_size(32)));
typedef float Lanes16 __attribute__((vector_size(64)));

constexpr std::size_t kCacheLine = 64;

// One value per quadrant, for every event. The intrinsics are single loads.
template <class V>
BOXTOMO_INLINE V repeated(const Quad& quad) {
  Lanes4 values;
  std::memcpy(&values, &quad, sizeof(values));
  if constexpr (sizeof(V) == sizeof(Lanes4)) return values;
#ifdef __AVX__
  if constexpr (sizeof(V) == sizeof(Lanes8)) return _mm256_broadcast_ps(reinterpret_cast<const __m128*>(&quad));
#endif
#ifdef __AVX512F__
  if constexpr (sizeof(V) == sizeof(Lanes16)) return _mm512_maskz_broadcast_f32x4(0xFFFF, values);
#endif
}

// Each lane takes the value of the quadrant across one centre line.
template <int Bit, class V>
BOXTOMO_INLINE V across(V values) {
  V out;
#pragma GCC unroll 16
  for (std::size_t lane = 0; lane < sizeof(V) / sizeof(float); ++lane) out[lane] = values[lane ^ Bit];
  return out;
}

BOXTOMO_INLINE void prefetch(const void* address, std::size_t bytes) {
#pragma GCC unroll 16
  for (std::size_t offset = 0; offset < bytes; offset += kCacheLine)
    __builtin_prefetch(static_cast<const char*>(address) + offset, 0, 2);
}

}  // namespace boxtomo::BOXTOMO_ISA

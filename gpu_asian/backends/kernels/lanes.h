// The lane type that all kernel arithmetic is written in: one number for a CUDA thread, a
// compiler vector on the CPU. Everything that differs between targets is in this file.
#pragma once

#if defined(__CUDACC__)
#define GA_FN __device__ __forceinline__
#define GA_SHARED_FN GA_FN
#define GA_INLINED
#define GA_UNROLL _Pragma("unroll")
#define GA_ROLLED _Pragma("unroll 1")  // for loops that, unrolled, would spill registers
#else
#define GA_FN inline __attribute__((always_inline))
#define GA_SHARED_FN __attribute__((noinline))  // large, and compiled once for all its callers
#define GA_INLINED __attribute__((always_inline))  // for a lambda
#define GA_UNROLL _Pragma("GCC unroll 16")
#define GA_ROLLED
#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif
#endif

namespace ga {

using u32 = unsigned int;
using u64 = unsigned long long;
using i64 = long long;

#if defined(__CUDACC__)

using F32 = float;
using F64 = double;
using I32 = int;
using U32 = u32;
using U64 = u64;
using Word = u32;  // one 32-bit word of the random number generator

GA_FN U32 to_bits(F32 x) { return __float_as_uint(x); }
GA_FN U64 to_bits(F64 x) { return (U64)__double_as_longlong(x); }
GA_FN F32 from_bits(U32 x) { return __uint_as_float(x); }
GA_FN F64 from_bits(U64 x) { return __longlong_as_double((i64)x); }
GA_FN F32 to_real(U32 x) { return (F32)(I32)x; }
GA_FN F32 root(F32 x) { return sqrtf(x); }
GA_FN F64 root(F64 x) { return sqrt(x); }
GA_FN F32 larger(F32 a, F32 b) { return fmaxf(a, b); }
GA_FN F64 larger(F64 a, F64 b) { return fmax(a, b); }
GA_FN F32 smaller(F32 a, F32 b) { return fminf(a, b); }
GA_FN F64 smaller(F64 a, F64 b) { return fmin(a, b); }

GA_FN F64 reciprocal(F64 x) { return 1.0 / x; }

constexpr int kKeptBlocks = 0;  // of normals, between two passes; a thread has no room for any

GA_FN void multiply(Word x, u32 factor, Word& high, Word& low) {
  high = __umulhi(x, factor);  // with a 64-bit product, NVRTC leaves a needless addition
  low = x * factor;
}

#else

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

typedef float F32 __attribute__((vector_size(kVectorBytes)));
typedef double F64 __attribute__((vector_size(kVectorBytes)));
typedef int I32 __attribute__((vector_size(kVectorBytes)));
typedef u32 U32 __attribute__((vector_size(kVectorBytes)));
typedef u64 U64 __attribute__((vector_size(kVectorBytes)));
// A 32-bit word sits in the low half of a 64-bit lane, where the vector multiply wants it.
// The high half holds junk that nothing reads, which saves a mask in every round.
using Word = U64;

GA_FN U32 to_bits(F32 x) { return (U32)x; }
GA_FN U64 to_bits(F64 x) { return (U64)x; }
GA_FN F32 from_bits(U32 x) { return (F32)x; }
GA_FN F64 from_bits(U64 x) { return (F64)x; }
GA_FN F32 to_real(U32 x) { return __builtin_convertvector((I32)x, F32); }

#if defined(__x86_64__)
#if defined(__AVX512F__)
#define GA_X86(name) _mm512_##name
using Register = __m512i;
#elif defined(__AVX2__)
#define GA_X86(name) _mm256_##name
using Register = __m256i;
#else
#define GA_X86(name) _mm_##name
using Register = __m128i;
#endif
GA_FN F32 root(F32 x) { return GA_X86(sqrt_ps)(x); }
GA_FN F64 root(F64 x) { return GA_X86(sqrt_pd)(x); }
GA_FN F32 larger(F32 a, F32 b) { return GA_X86(max_ps)(a, b); }
GA_FN F64 larger(F64 a, F64 b) { return GA_X86(max_pd)(a, b); }
GA_FN F32 smaller(F32 a, F32 b) { return GA_X86(min_ps)(a, b); }
GA_FN F64 smaller(F64 a, F64 b) { return GA_X86(min_pd)(a, b); }
GA_FN U64 widening_product(U64 x, u32 factor) {
  return (U64)GA_X86(mul_epu32)((Register)x, (Register)(U64{} + factor));
}
#elif defined(__aarch64__)
GA_FN F32 root(F32 x) { return vsqrtq_f32(x); }
GA_FN F64 root(F64 x) { return vsqrtq_f64(x); }
GA_FN F32 larger(F32 a, F32 b) { return vmaxq_f32(a, b); }
GA_FN F64 larger(F64 a, F64 b) { return vmaxq_f64(a, b); }
GA_FN F32 smaller(F32 a, F32 b) { return vminq_f32(a, b); }
GA_FN F64 smaller(F64 a, F64 b) { return vminq_f64(a, b); }
GA_FN U64 widening_product(U64 x, u32 factor) {
  return (U64)vmull_n_u32(vmovn_u64((uint64x2_t)x), factor);
}
#else
#error "The native kernels need x86-64 or AArch64."
#endif

// Good to rounding. AVX-512 divides no faster than AVX2, so there an estimate of 14 bits is refined.
GA_FN F64 reciprocal(F64 x) {
#if defined(__AVX512F__)
  const F64 rough = _mm512_rcp14_pd(x), gap = 1.0 - x * rough;
  return rough * ((gap * gap + gap) * gap + gap) + rough;
#else
  return 1.0 / x;
#endif
}

constexpr int kKeptBlocks = 128;

GA_FN void multiply(Word x, u32 factor, Word& high, Word& low) {
  low = widening_product(x, factor);
  high = low >> 32;
}

#endif

template <class T>
struct Lanes;
template <>
struct Lanes<float> {
  using Real = F32;
  using Bits = U32;
};
template <>
struct Lanes<double> {
  using Real = F64;
  using Bits = U64;
};

template <class T>
using Real = typename Lanes<T>::Real;
template <class T>
using Bits = typename Lanes<T>::Bits;
template <class T>
constexpr int kLanes = sizeof(Real<T>) / sizeof(T);

// The same number in every lane. Subtracting zero, unlike adding it, compiles to nothing.
template <class T>
GA_FN Real<T> splat(T x) {
  return x - Real<T>{};
}

// The lanes' numbers, 0, 1, 2 and so on, in lanes of any type.
template <class V>
GA_FN V lane_numbers() {
  V numbers{};
#if !defined(__CUDACC__)
  for (unsigned i = 0; i < sizeof(V) / sizeof(numbers[0]); ++i) numbers[i] = i;
#endif
  return numbers;
}

// The double equal to an integer below 2^52. AVX2 has no instruction for the conversion.
GA_FN F64 to_real(U64 x) { return from_bits(x | 0x4330000000000000ull) - 0x1p52; }

template <class T>
GA_FN Real<T> load(const T* from) {
#if defined(__CUDACC__)
  return *from;
#else
  Real<T> x;
  __builtin_memcpy(&x, from, sizeof x);
  return x;
#endif
}

// Reads at most `count` lanes, and sets the rest to zero.
GA_FN F64 load_first(const double* from, int count) {
#if defined(__CUDACC__)
  return count > 0 ? *from : 0.0;
#elif defined(__AVX512F__)
  return _mm512_maskz_loadu_pd(_mm512_cmplt_pd_mask(lane_numbers<F64>(), splat((double)count)), from);
#elif defined(__AVX2__)
  return _mm256_maskload_pd(from, (Register)(lane_numbers<F64>() < (double)count));
#else
  return F64{count > 0 ? from[0] : 0.0, count > 1 ? from[1] : 0.0};
#endif
}

// Starts to bring a table into the cache, or the beginning of a long one.
GA_FN void prefetch(const double* table, i64 count) {
#if !defined(__CUDACC__)
  for (i64 i = 0; i < count && i < 1024; i += 8) __builtin_prefetch(table + i);
#endif
}

// The entries of a table at indices that are whole numbers.
GA_FN F64 gather(const double* table, F64 indices) {
#if defined(__CUDACC__)
  return table[(int)indices];
#else
  F64 entries{};
  GA_UNROLL
  for (int i = 0; i < kLanes<double>; ++i) entries[i] = table[(int)indices[i]];
  return entries;
#endif
}

GA_FN void store(double* to, F64 x) {
#if defined(__CUDACC__)
  *to = x;
#else
  __builtin_memcpy(to, &x, sizeof x);
#endif
}

// Writes at most `count` lanes.
GA_FN void store_first(double* to, F64 x, int count) {
#if defined(__CUDACC__)
  if (count > 0) *to = x;
#else
  for (int i = 0; i < kLanes<double> && i < count; ++i) to[i] = x[i];
#endif
}

// A bit for each lane that is not zero. NaN is not.
template <class T>
GA_FN u32 nonzero_lanes(Real<T> x) {
#if defined(__CUDACC__)
  return x != T(0);
#elif defined(__AVX512F__)
  if constexpr (sizeof(T) == 4) {
    return _mm512_cmpneq_ps_mask(x, F32{});
  } else {
    return _mm512_cmpneq_pd_mask(x, F64{});
  }
#elif defined(__x86_64__)
  if constexpr (sizeof(T) == 4) {
    return GA_X86(movemask_ps)((F32)(x != 0));
  } else {
    return GA_X86(movemask_pd)((F64)(x != 0));
  }
#else
  u32 lanes = 0;
  for (int i = 0; i < kLanes<T>; ++i) lanes |= (u32)(x[i] != 0) << i;
  return lanes;
#endif
}

GA_FN int lowest_lane(u32 lanes) {
#if defined(__CUDACC__)
  return 0;
#else
  return __builtin_ctz(lanes);
#endif
}

template <class T>
GA_FN T lane_of(const Real<T>& x, int lane) {
#if defined(__CUDACC__)
  return x;
#else
  return x[lane];
#endif
}

constexpr int kPieces = 16;

// For each lane, the one of `kPieces` entries that the low bits of its index name.
template <class T>
GA_FN Real<T> pick(const T* entries, Bits<T> indices) {
#if defined(__CUDACC__)
  return entries[(u32)indices % kPieces];
#else
  if constexpr (kLanes<T> >= kPieces / 2) {
#if defined(__AVX512F__)
    if constexpr (sizeof(T) == 4) {
      return _mm512_permutexvar_ps((Register)indices, load(entries));
    } else {
      return _mm512_permutex2var_pd(load(entries), (Register)indices, load(entries + 8));
    }
#elif defined(__AVX2__)
    return _mm256_blendv_ps(_mm256_permutevar8x32_ps(load(entries), (Register)indices),
                            _mm256_permutevar8x32_ps(load(entries + 8), (Register)indices), from_bits(indices << 28));
#endif
  } else {
    const Bits<T> bounded = indices % kPieces;
    Real<T> picked{};
    GA_UNROLL
    for (int i = 0; i < kLanes<T>; ++i) picked[i] = entries[bounded[i]];
    return picked;
  }
#endif
}

GA_FN double scalar_root(double x) {
#if defined(__CUDACC__)
  return sqrt(x);
#else
  return __builtin_sqrt(x);
#endif
}

}  // namespace ga

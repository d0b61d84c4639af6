// Work that a set of lanes shares: the lanes of one vector on the CPU, or the threads of a warp.
// Sums over them are taken in a fixed order, and every thread gets the result.
#pragma once
#include "lanes.h"

namespace ga {

using Mask = decltype(F64{} > 0.0);

#if defined(__CUDACC__)

constexpr int kWarp = 32;
constexpr u32 kWholeWarp = 0xffffffffu;
constexpr int kTeamThreads = kWarp;

template <class Combine>
GA_FN double warp_reduce(double x, Combine combine) {
  GA_UNROLL
  for (int distance = kWarp / 2; distance > 0; distance /= 2)
    x = combine(x, __shfl_xor_sync(kWholeWarp, x, distance));
  return x;
}

GA_FN double team_sum(F64 x) {
  return warp_reduce(x, [](double a, double b) { return a + b; });
}

GA_FN double team_max(F64 x) {
  return warp_reduce(x, [](double a, double b) { return fmax(a, b); });
}

GA_FN int team_rank() { return threadIdx.x % kWarp; }
GA_FN void team_meet() { __syncwarp(); }

// Work with no sums across its lanes may be shared by a whole block, of any size.
GA_FN int block_rank() { return threadIdx.x; }
GA_FN int block_threads() { return blockDim.x; }
GA_FN void block_meet() { __syncthreads(); }

// These two see only the calling thread's own lanes.
GA_FN bool any(Mask mask) { return mask; }
GA_FN double first_lane(F64 x) { return x; }

#else

constexpr int kTeamThreads = 1;

// Folds the upper half of the lanes onto the lower half until one is left.
template <class T>
GA_FN double lane_sum(Real<T> x) {
  double part[kLanes<T>];
  for (int i = 0; i < kLanes<T>; ++i) part[i] = x[i];
  GA_UNROLL
  for (int half = kLanes<T> / 2; half > 0; half /= 2)
    for (int i = 0; i < half; ++i) part[i] += part[i + half];
  return part[0];
}

GA_FN double team_sum(F64 x) { return lane_sum<double>(x); }

GA_FN double team_max(F64 x) {
  double most = x[0];
  for (int i = 1; i < kLanes<double>; ++i) most = x[i] > most ? x[i] : most;
  return most;
}

GA_FN int team_rank() { return 0; }
GA_FN void team_meet() {}
GA_FN int block_rank() { return 0; }
GA_FN int block_threads() { return 1; }
GA_FN void block_meet() {}

GA_FN bool any(Mask mask) {
#if defined(__AVX512F__)
  return _mm512_movepi64_mask((Register)mask);
#elif defined(__x86_64__)
  return GA_X86(movemask_pd)((F64)mask);
#else
  return mask[0] | mask[1];
#endif
}

GA_FN double first_lane(F64 x) { return x[0]; }

#endif

constexpr int kTeamLanes = kTeamThreads * kLanes<double>;

// Each of the first `count` indices, a lane for each. `count` is a multiple of a vector's lanes.
#define GA_ACROSS_TEAM(index, count) GA_ROLLED for (int index = team_rank(); index < (count); index += kTeamLanes)
#define GA_ACROSS_BLOCK(index, count) \
  GA_ROLLED for (int index = block_rank(); index < (count); index += block_threads() * kLanes<double>)

}  // namespace ga

// The CUDA backend's entry point for a stepper and an observer's slopes. Each pair is compiled when it is first needed.
#include "path_gradients.h"

namespace ga {

// From one replicate's first.
template <class T>
struct AtomicTotals {
  u64* totals;

  GA_FN void add(int line, T amount) const {
    const i64 units = (i64)amount;
    if (units) atomicAdd(totals + (i64)line * kReplicates, (u64)units);
  }

  GA_FN void add_between(int line, T place, T amount) const {
    const int bin = (int)place;
    const T upper = amount * (place - T(bin));
    add(line + bin, amount - upper);
    add(line + bin + 1, upper);
  }
};

// A thread runs one sample at a time. `space` has each line of scratch for every thread of the launch.
template <template <class> class Stepper, template <class> class Slopes, class T>
__global__ void differentiate(const T* __restrict__ steps, const T* __restrict__ fixings, const T* __restrict__ terms,
                              const T* __restrict__ components, const T* __restrict__ members,
                              const T* __restrict__ groups, const u32* __restrict__ directions, int count, int normals,
                              int group_count, int histograms, T twin_weight, u64 seed, i64 first, i64 last, T* space,
                              i64* totals) {
  const Sequence<T> sequence = {seed, reinterpret_cast<const Loadings<T>*>(components), normals / 4,
                                reinterpret_cast<const Directions*>(directions)};
  const ObservedJob<T> paths = {steps, reinterpret_cast<const Fixing<T>*>(fixings), terms, sequence, count, T(0),
                                twin_weight};
  const GradientJob<T> job = {paths, reinterpret_cast<const Member<T>*>(members),
                              reinterpret_cast<const Group<T>*>(groups), group_count, histograms};
  const int threads = gridDim.x * blockDim.x, thread = blockIdx.x * blockDim.x + threadIdx.x;
  const Scratch<T> scratch = {space + thread, threads};
  for (i64 sample = first + thread; sample < last; sample += threads) {
    const AtomicTotals<T> own = {reinterpret_cast<u64*>(totals) + (u32)sample % kReplicates};
    record_sample<Stepper>(paths, (u32)sample, scratch);
    differentiate_sample<Slopes>(job, (u32)sample, scratch, own);
  }
}

}  // namespace ga

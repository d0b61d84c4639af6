// Entry points of the native backend. Built once for each instruction set, and called through
// ctypes, which releases the GIL. Each call is a short, single-threaded slice of the work.
#include <array>

#include "tally.h"
#include "transform.h"

#define GA_EXPORT extern "C" __attribute__((visibility("default")))

namespace ga {
namespace {

constexpr int kWidth = kLanes<double>;
constexpr int kChains = 3;  // transform recursions in flight, to hide the latency of division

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

template <class T, int Twins, bool WithControl>
void pay_tile(const Sample<T, Twins>* samples, int count, const Payoff<T>& payoff, i64* totals) {
  constexpr int lanes = kLanes<T>;
  Tally<T> tally;
  const int whole = count / lanes;
  for (int i = 0; i < whole; ++i) tally.add(samples[i], payoff, WithControl, splat(T(1)));
  if (count % lanes) {
    const Real<T> live = lane_numbers<Real<T>>() < T(count % lanes) ? splat(T(1)) : Real<T>{};
    tally.add(samples[whole], payoff, WithControl, live);
  }
  add_tile(lane_sum<T>(tally.sum), lane_sum<T>(tally.squares), lane_sum<T>(tally.hits),
           [&](int slot, i64 amount) { totals[slot] += amount; });
}

template <class Model, class T, int Twins>
void simulate(bool with_control, const void* steps, int step_count, const void* payoffs, int cells,
              u64 seed, i64 first, i64 last, i64* totals) {
  Sample<T, Twins> samples[kTile / kLanes<T>];
  const auto pay = with_control ? pay_tile<T, Twins, true> : pay_tile<T, Twins, false>;
  for (i64 tile = first; tile < last; tile += kTile) {
    const int count = last - tile < kTile ? (int)(last - tile) : kTile;
    for (int i = 0; i < count; i += kLanes<T>)
      samples[i / kLanes<T>] = Model::template sample<T, Twins>(
          static_cast<const Step<T>*>(steps), step_count, (u32)(tile + i), seed);
    for (i64 cell = 0; cell < cells; ++cell)
      pay(samples, count, static_cast<const Payoff<T>*>(payoffs)[cell], totals + cell * kTotals);
  }
}

using Simulator = decltype(&simulate<Black, float, 1>);

template <class Model>
Simulator simulator(bool float64, bool antithetic) {
  if (float64) return antithetic ? simulate<Model, double, 2> : simulate<Model, double, 1>;
  return antithetic ? simulate<Model, float, 2> : simulate<Model, float, 1>;
}

Range range_of(Law law) {
  Range range = first_range(law);
  for (int probe = 0; probe < 2 * kProbes; probe += kWidth) {
    const F64 bound = tail_bound(law, range.deviation, lane_numbers<F64>() + (double)probe);
    for (int i = 0; i < kWidth; ++i) range.tighten(probe, bound[i]);
  }
  return range;
}

GA_FN Node lane_of(const Node& nodes, int i) {
  const auto lane = [i](const Complex& x) { return Complex{splat(x.re[i]), splat(x.im[i])}; };
  return {lane(nodes.z), lane(nodes.exponent), lane(nodes.weight)};
}

// Lanes hold nodes while the transform is computed, and strikes while the sums are taken.
constexpr int kStrikesAtOnce = 256;

void sum_contour(Law law, Range range, Contour contour, const double* strikes, int count,
                 double* puts) {
  constexpr int most = kStrikesAtOnce / kWidth;
  F64 strike[most] = {}, open[most] = {}, put[most];
  const int vectors = (count + kWidth - 1) / kWidth;
  for (int i = 0; i < count; ++i) {
    strike[i / kWidth][i % kWidth] = strikes[i];
    open[i / kWidth][i % kWidth] = range.holds(strikes[i]);
  }
  for (int v = 0; v < vectors; ++v) put[v] = Contour::residue(range, strike[v]);

  bool any_open = true;
  for (int first = 0; any_open && contour.reaches(first); first += kChains * kWidth) {
    Node nodes[kChains];
    for (int i = 0; i < kChains; ++i)
      nodes[i] = contour.node(range, lane_numbers<F64>() + (double)(first + i * kWidth));
    transform(law, nodes);
    any_open = false;
    for (int v = 0; v < vectors; ++v) {
      for (int i = 0; i < kChains && lane_sum<double>(open[v]) > 0.0; ++i)
        for (int lane = 0; lane < kWidth; ++lane)
          add_node(lane_of(nodes[i], lane), strike[v], put[v], open[v]);
      any_open |= lane_sum<double>(open[v]) > 0.0;
    }
  }
  for (int i = 0; i < count; ++i) {
    const double sum = open[i / kWidth][i % kWidth] > 0.0 ? __builtin_nan("") : put[i / kWidth][i % kWidth];
    puts[i] = range.holds(strikes[i]) ? sum : range.put_outside(strikes[i]);
  }
}

double sum_euler(Law law, Range range, const Euler& euler, double strike) {
  if (!euler.needed(range, strike)) return range.put_outside(strike);
  const int whole = euler.whole_terms(range, strike);
  F64 sum{}, size;
  for (int first = 0; first <= whole + euler.averaged; first += kChains * kWidth) {
    Node nodes[kChains];
    for (int i = 0; i < kChains; ++i) nodes[i] = euler.node(strike, whole, first + i * kWidth);
    transform(law, nodes);
    for (int i = 0; i < kChains; ++i) sum += term(nodes[i], splat(strike), size);
  }
  return lane_sum<double>(sum);
}

}  // namespace
}  // namespace ga

using namespace ga;

GA_EXPORT const char* ga_source_digest() { return GA_SOURCE_DIGEST; }

// How far up the list baseline, AVX2, AVX-512 this processor goes. Ask the baseline build.
GA_EXPORT int ga_instruction_level() {
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 2 : 1;
#else
  return 0;
#endif
}

GA_EXPORT void ga_random_words(const u32* counters, i64 count, u64 key, u32* words) {
  for (i64 i = 0; i < 4 * count; i += 4) {
    Four<Word> x;
    for (int j = 0; j < 4; ++j) x.at[j] = Word{} + counters[i + j];
    x = philox(x, key);
    for (int j = 0; j < 4; ++j) words[i + j] = (u32)x.at[j][0];
  }
}

// Adds samples first to last of one row to its cells' totals. `first` starts a tile, and
// `scheme` is a place in SCHEMES (interface.py).
GA_EXPORT void ga_simulate(int scheme, int float64, int antithetic, int with_control,
                           const void* steps, int step_count, const void* payoffs, int cells,
                           u64 seed, i64 first, i64 last, i64* totals) {
  const auto choose =
      std::array{simulator<Black>, simulator<SquareRoot>, simulator<Gaussian>, simulator<Affine>, simulator<Basket>};
  choose[scheme](float64, antithetic)(with_control, steps, step_count, payoffs, cells, seed, first, last, totals);
}

// Fills puts[sum][cell] for some rows: one line for each contour, then one for the Euler sum if
// `taper` is given.
GA_EXPORT void ga_invert(const Interval* intervals, const i64* row_intervals, const Source* sources,
                         const i64* interval_sources, const double* strikes,
                         const i64* row_cells, i64 first_row, i64 last_row, const Contour* contours,
                         int contour_count, double a, double base, double slope, int averaged,
                         const double* taper, i64 cells, double* puts) {
  const Euler euler = {a, base, slope, averaged, taper};
  for (i64 row = first_row; row < last_row; ++row) {
    const Law law = law_of(intervals, row_intervals, sources, interval_sources, row);
    const Range range = range_of(law);
    const i64 begin = row_cells[row], end = row_cells[row + 1];
    for (int i = 0; i < contour_count; ++i)
      for (i64 cell = begin; cell < end; cell += kStrikesAtOnce)
        sum_contour(law, range, contours[i], strikes + cell,
                    end - cell < kStrikesAtOnce ? (int)(end - cell) : kStrikesAtOnce,
                    puts + i * cells + cell);
    if (taper)
      for (i64 cell = begin; cell < end; ++cell)
        puts[contour_count * cells + cell] = sum_euler(law, range, euler, strikes[cell]);
  }
}

// Entry points of the native backend. Built once for each instruction set, and called through
// ctypes, which releases the GIL. Each call is a short, single-threaded slice of the work.
#include <array>

#include "conditioning_gradient.h"
#include "contours.h"
#include "fourier.h"
#include "lattice.h"
#include "mapped_gradient.h"
#include "path_gradients.h"
#include "tally.h"
#include "transform_gradient.h"

#if defined(_WIN32)
#define GA_EXPORT extern "C" __declspec(dllexport)
#else
#define GA_EXPORT extern "C" __attribute__((visibility("default")))
#endif

namespace ga {
namespace {

constexpr int kWidth = kLanes<double>;
constexpr int kChains = 4;  // transform recursions in flight, to hide the latency of division

template <class T, int Twins, int Control>
void pay_tile(const Sample<T, Twins>* samples, int count, const Payoff<T>& payoff, bool replicates, i64* totals) {
  constexpr int lanes = kLanes<T>, group = kReplicates / lanes;
  Tally<T> tally;
  Real<T> sums[group] = {};
  int done = 0;
  for (; done + kReplicates <= count; done += kReplicates) {
    GA_UNROLL
    for (int i = 0; i < group; ++i) sums[i] += tally.add(samples[done / lanes + i], payoff, Control, splat(T(1)));
  }
  for (int i = 0; done < count; ++i, done += lanes) {
    const Real<T> live = lane_numbers<Real<T>>() < T(count - done) ? splat(T(1)) : Real<T>{};
    sums[i] += tally.add(samples[done / lanes], payoff, Control, live);
  }
  double sum = 0.0;
  for (int i = 0; i < group; ++i) sum += lane_sum<T>(sums[i]);
  const double squares = lane_sum<T>(tally.squares);
  const auto add = [&](int slot, i64 amount) { totals[slot] = (i64)((u64)totals[slot] + (u64)amount); };
  add_tile(sum, squares, lane_sum<T>(tally.hits), add);
  if (replicates && fits(squares))
    for (int i = 0; i < kReplicates; ++i) add(kTotals + i, replicate_digit(sums[i / lanes][i % lanes]));
}

// One row of a `PathJob` (interface.py). The tables are in the precision to simulate in.
struct PathRow {
  const void *steps, *payoffs, *components;
  const Directions* directions;
  int lines, cells, normals, control, slots;
  u64 seed;
};

template <class Model, class T, int Twins, bool Quasi>
void simulate(const PathRow& row, i64 first, i64 last, i64* totals) {
  Sample<T, Twins> samples[kTile / kLanes<T>];
  const auto pay = std::array{pay_tile<T, Twins, kNoControl>, pay_tile<T, Twins, kOption>,
                              pay_tile<T, Twins, kBoundary>}[row.control];
  const Sequence<T> sequence = {row.seed, static_cast<const Loadings<T>*>(row.components), row.normals / 4,
                                row.directions};
  for (i64 tile = first; tile < last; tile += kTile) {
    const int count = last - tile < kTile ? (int)(last - tile) : kTile;
    for (int i = 0; i < count; i += kLanes<T>)
      samples[i / kLanes<T>] = Model::template sample<T, Twins>(static_cast<const Step<T>*>(row.steps), row.lines,
                                                                Noise<T, Quasi>(sequence, (u32)(tile + i)));
    for (i64 cell = 0; cell < row.cells; ++cell)
      pay(samples, count, static_cast<const Payoff<T>*>(row.payoffs)[cell], row.slots > kTotals,
          totals + cell * row.slots);
  }
}

using Simulator = void (*)(const PathRow&, i64, i64, i64*);

template <class Model, bool Quasi = true>
Simulator simulator(bool float64, bool antithetic) {
  if (float64) return antithetic ? simulate<Model, double, 2, Quasi> : simulate<Model, double, 1, Quasi>;
  return antithetic ? simulate<Model, float, 2, Quasi> : simulate<Model, float, 1, Quasi>;
}

// An `ObservedJob`, before its precision is known.
struct Observation {
  const void *steps, *fixings, *terms, *components;
  const Directions* directions;
  i64 count, normals;
  u64 seed;
  double control_strike, twin_weight;
};

template <class T>
GA_SHARED_FN void add_lanes(Real<T> amounts, i64* totals) {
  for (int i = 0; i < kLanes<T>; ++i) totals[i] = (i64)((u64)totals[i] + (u64)(i64)amounts[i]);
}

template <class T>
ObservedJob<T> job_of(const Observation& given) {
  const Sequence<T> sequence = {given.seed, static_cast<const Loadings<T>*>(given.components),
                                (int)given.normals / 4, given.directions};
  return {static_cast<const T*>(given.steps), static_cast<const Fixing<T>*>(given.fixings),
          static_cast<const T*>(given.terms), sequence, (int)given.count, T(given.control_strike),
          T(given.twin_weight)};
}

// A stepper's `advance` is compiled once for all the observers, so a pair adds little to the build.
template <template <class> class Stepper, template <class> class Observer, class T>
void observe(const Observation& given, i64 first, i64 last, i64* totals) {
  const ObservedJob<T> job = job_of<T>(given);
  for (i64 sample = first; sample < last; sample += kLanes<T>)
    observe_sample<Stepper, Observer>(job, (u32)sample, [&](int tally, Real<T> amounts) GA_INLINED {
      add_lanes<T>(amounts, totals + tally * kReplicates + sample % kReplicates);
    });
}

template <template <class> class Stepper, class T>
void record(const ObservedJob<T>& job, u32 sample, Real<T>* scratch) {
  record_sample<Stepper>(job, sample, Scratch<T>{scratch, 1});
}

template <template <class> class... Steppers>
struct StepperList {
  template <template <class> class Observer, class T>
  static constexpr std::array observers = {observe<Steppers, Observer, T>...};
  template <class T>
  static constexpr std::array recorders = {record<Steppers, T>...};
};

// In the order of STEPPERS (observed.py).
using Steppers = StepperList<OneFactorStepper, ThreeFactorStepper, SevenFactorStepper, SquareRootLegsStepper,
                             SquareRootStepper, HestonStepper, LevyStepper>;

template <template <class> class Observer, class T>
constexpr auto kByStepper = Steppers::observers<Observer, T>;

// In the order of OBSERVERS (reference/observers.py).
template <class T>
constexpr std::array kByObserver = {kByStepper<BarrierObserver, T>, kByStepper<TarnObserver, T>,
                                    kByStepper<AccumulatorObserver, T>};

// A `GradientJob`, before its precision is known.
struct Differentiation {
  Observation paths;
  const void *members, *groups;
  i64 group_count, histograms;
};

// From the first replicate of a vector.
template <class T>
struct LaneTotals {
  i64* totals;

  GA_FN void add(int line, Real<T> amounts) const { add_lanes<T>(amounts, totals + (i64)line * kReplicates); }

  // Most lanes have nothing to add: their paths have ended, or are far from any jump.
  GA_FN void add_between(int line, Real<T> places, Real<T> amounts) const {
    int slots[kLanes<T>];
    i64 lowers[kLanes<T>], uppers[kLanes<T>];
#pragma GCC unroll 1  // so that it becomes vector instructions
    for (int lane = 0; lane < kLanes<T>; ++lane) {
      const int bin = (int)places[lane];
      const T upper = amounts[lane] * (places[lane] - T(bin));
      slots[lane] = bin * kReplicates + lane;
      lowers[lane] = (i64)(amounts[lane] - upper);
      uppers[lane] = (i64)upper;
    }
    u64* const first = reinterpret_cast<u64*>(totals) + (i64)line * kReplicates;
    for (u32 lanes = nonzero_lanes<T>(amounts); lanes; lanes &= lanes - 1) {
      const int lane = lowest_lane(lanes);
      first[slots[lane]] += (u64)lowers[lane];
      first[slots[lane] + kReplicates] += (u64)uppers[lane];
    }
  }
};

// One vector's replicates are finished before the next's, so that their totals stay in the cache.
template <template <class> class Slopes, class T>
void differentiate(int stepper, const Differentiation& given, i64 first, i64 last, void* space, i64* totals) {
  const GradientJob<T> job = {job_of<T>(given.paths), static_cast<const Member<T>*>(given.members),
                              static_cast<const Group<T>*>(given.groups), (int)given.group_count,
                              (int)given.histograms};
  Real<T>* const scratch = static_cast<Real<T>*>(space);
  for (int replicate = 0; replicate < kReplicates; replicate += kLanes<T>) {
    for (i64 sample = first + replicate; sample < last; sample += kReplicates) {
      Steppers::recorders<T>[stepper](job.paths, (u32)sample, scratch);
      differentiate_sample<Slopes>(job, (u32)sample, Scratch<T>{scratch, 1}, LaneTotals<T>{totals + replicate});
    }
  }
}

// In the order of SLOPES (reference/slopes.py).
template <class T>
constexpr std::array kBySlopes = {differentiate<OptionSlopes, T>, differentiate<BarrierSlopes, T>,
                                  differentiate<TarnSlopes, T>, differentiate<AccumulatorSlopes, T>};

Range range_of(Law law) {
  Range range = first_range(law);
  constexpr int chains = 6;
  for (int first = 0; first < 2 * kProbes; first += chains * kWidth) {
    F64 bounds[chains];
    tail_bounds(law, range.deviation, first, bounds);
    for (int i = 0; i < chains * kWidth; ++i) range.tighten(first + i, bounds[i / kWidth][i % kWidth]);
  }
  return range;
}

// Lanes hold nodes while the transform is computed, and strikes while the sums are taken.
constexpr int kStrikesAtOnce = 256;

template <class Contour>
void sum_contour(Law law, Range range, const double* shape, const double* strikes, int count, double* puts) {
  const Contour contour = {shape[0], shape[1]};
  typename Contour::Sum sums[kStrikesAtOnce / kWidth];
  const int vectors = (count + kWidth - 1) / kWidth;
  bool any_open = false;
  for (int v = 0; v < vectors; ++v) {
    F64 strike;
    for (int i = 0; i < kWidth; ++i) strike[i] = strikes[v * kWidth + i < count ? v * kWidth + i : count - 1];
    sums[v] = contour.start(range, strike);
    any_open |= any(sums[v].open);
  }

  for (int first = 0; any_open && contour.reaches(first); first += kChains * kWidth) {
    typename Contour::Wave waves[kChains];
    contour.waves(law, range, first, waves);
    for (int node = 0; any_open && node < kChains * kWidth; node += kWavesAtOnce) {
      any_open = false;
      for (int v = 0; v < vectors; ++v) {
        if (!any(sums[v].open)) continue;
        typename Contour::Sum sum = sums[v];
        Contour::add(waves, node, sum);
        sums[v] = sum;
        any_open |= any(sum.open);
      }
    }
  }
  for (int i = 0; i < count; ++i) {
    const auto& sum = sums[i / kWidth];
    const double put = sum.open[i % kWidth] ? __builtin_nan("") : sum.put[i % kWidth];
    puts[i] = range.holds(strikes[i]) ? put : range.put_outside(strikes[i]);
  }
}

double sum_euler(Law law, Range range, const Euler& euler, double strike) {
  if (!euler.needed(range, strike)) return range.put_outside(strike);
  const int whole = euler.whole_terms(range, strike);
  F64 sum{};
  for (int first = 0; first <= whole + euler.averaged; first += kChains * kWidth)
    sum += euler.terms<kChains>(law, strike, whole, first);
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
GA_EXPORT void ga_simulate(int scheme, int float64, int antithetic, int control, int slots, const void* steps,
                           int lines, const void* payoffs, int cells, const void* components, int normals,
                           const Directions* directions, u64 seed, i64 first, i64 last, i64* totals) {
  // The plain schemes repay kernels of their own for pseudo-random paths.
  const auto choose = std::array{normals ? simulator<Black> : simulator<Black, false>,
                                 normals ? simulator<SquareRoot> : simulator<SquareRoot, false>,
                                 simulator<Gaussian>, simulator<Affine>, simulator<Basket>, simulator<Heston>,
                                 simulator<Mapped>, simulator<Levy>, simulator<HestonBasket>};
  const PathRow row = {steps, payoffs, components, directions, lines, cells, normals, control, slots, seed};
  choose[scheme](float64, antithetic)(row, first, last, totals);
}

// Adds samples first to last of an `ObservedJob` to its totals.
GA_EXPORT void ga_observe(int stepper, int observer, int float64, const Observation* job, i64 first, i64 last,
                          i64* totals) {
  (float64 ? kByObserver<double> : kByObserver<float>)[observer][stepper](*job, first, last, totals);
}

// Adds samples first to last of a `GradientJob` to its totals. `space` has 64 bytes for each line of scratch,
// and 64 more.
GA_EXPORT void ga_differentiate(int stepper, int slopes, int float64, const Differentiation* job, i64 first,
                                i64 last, char* space, i64* totals) {
  (float64 ? kBySlopes<double> : kBySlopes<float>)[slopes](stepper, *job, first, last, space + -(u64)space % 64, totals);
}

// Fills the values of some rows of a `LatticeJob`. `space` suits the largest of their rooms.
GA_EXPORT void ga_convolve(const Return* returns, const i64* row_returns, const i64* rooms, const double* strikes,
                           const i64* row_cells, i64 first_row, i64 last_row, double* space, double* values) {
  for (i64 row = first_row; row < last_row; ++row) {
    const Return* const own = returns + row_returns[row];
    const int count = (int)(row_returns[row + 1] - row_returns[row]);
    double* logs;
    const Masses law = lattice_of({0, 1}, own, count, space, (int)rooms[row], logs);
    for (i64 cell = row_cells[row], end = row_cells[row + 1]; cell < end; cell += kWidth) {
      F64 strike;
      for (int i = 0; i < kWidth; ++i) strike[i] = strikes[cell + i < end ? cell + i : cell];
      const F64 found = lattice_options(law, logs, own, count, strike);
      for (int i = 0; i < kWidth && cell + i < end; ++i) values[cell + i] = found[i];
    }
  }
}

// Fills the sums of some rows of a `FourierJob`.
GA_EXPORT void ga_recurse_fourier(const FourierJob* job, i64 first, i64 last, double* space) {
  const u64 to_cache_line = -(u64)space % 64 / sizeof(double);
  for (i64 row = first; row < last; ++row) recurse_fourier_row(*job, row, space + to_cache_line);
}

// Fills puts[sum][cell] for some rows: one line for each contour, then one for the Euler sum if
// `taper` is given.
GA_EXPORT void ga_invert(const Interval* intervals, const i64* row_intervals, const Source* sources,
                         const i64* interval_sources, const double* strikes,
                         const i64* row_cells, i64 first_row, i64 last_row, const double* contours,
                         int contour_count, int parabolic, double a, double base, double slope,
                         int averaged, const double* taper, i64 cells, double* puts) {
  const Euler euler = {a, base, slope, averaged, taper};
  const auto sum = parabolic ? sum_contour<Parabola> : sum_contour<Hyperbola>;
  for (i64 row = first_row; row < last_row; ++row) {
    const Law law = law_of(intervals, row_intervals, sources, interval_sources, row);
    const Range range = range_of(law);
    const i64 begin = row_cells[row], end = row_cells[row + 1];
    for (int i = 0; i < contour_count; ++i)
      for (i64 cell = begin; cell < end; cell += kStrikesAtOnce)
        sum(law, range, contours + 2 * i, strikes + cell,
            end - cell < kStrikesAtOnce ? (int)(end - cell) : kStrikesAtOnce, puts + i * cells + cell);
    if (taper)
      for (i64 cell = begin; cell < end; ++cell)
        puts[contour_count * cells + cell] = sum_euler(law, range, euler, strikes[cell]);
  }
}

// Adds some rows to the result of an `InversionGradientJob`.
GA_EXPORT void ga_invert_gradient(const InversionGradientJob* job, i64 first, i64 last, double* space) {
  const u64 to_cache_line = -(u64)space % 64 / sizeof(double);
  for (i64 row = first; row < last; ++row) differentiate_row(*job, row, space + to_cache_line);
}

// Fills the results of some cells of a `ConditioningJob`, as `condition_cells` does.
GA_EXPORT i64 ga_condition(const ConditioningJob* job, i64 first, i64 last, double most_work, double* space) {
  const u64 to_cache_line = -(u64)space % 64 / sizeof(double);
  return condition_cells(*job, CellValue{}, first, last, most_work, space + to_cache_line);
}

// Likewise for their gradients. The job's own results are not written.
GA_EXPORT i64 ga_condition_gradient(const ConditioningJob* job, i64 first, i64 last, double most_work, double* space,
                                    double* gradients, i64 line_length) {
  const u64 to_cache_line = -(u64)space % 64 / sizeof(double);
  return condition_cells(*job, CellGradient{gradients, line_length}, first, last, most_work, space + to_cache_line);
}

// Fills the results of a `MappedJob` for some units, each of which is a row at one point.
GA_EXPORT void ga_condition_mapped(const MappedJob* job, i64 first, i64 last, double* space) {
  const u64 to_cache_line = -(u64)space % 64 / sizeof(double);
  for (i64 unit = first; unit < last; ++unit)
    value_mapped_row(*job, unit / job->points, unit % job->points, space + to_cache_line);
}

// Likewise with their derivatives by the weights of `row_maps`, which has `slots` for each row.
GA_EXPORT void ga_mapped_gradient(const MappedJob* job, const i64* row_maps, i64 slots, i64 first, i64 last,
                                  double* space) {
  const u64 to_cache_line = -(u64)space % 64 / sizeof(double);
  for (i64 unit = first; unit < last; ++unit)
    by_weights::differentiate_row(*job, row_maps, slots, unit / job->points, unit % job->points, space + to_cache_line);
}

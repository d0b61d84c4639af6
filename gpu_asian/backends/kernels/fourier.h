// The Fourier recursion on the law of log(R_1 (a_1 + R_2 (a_2 + ...))), for independent returns R.
// docs/methods.md derives it, and backends/reference/fourier.py is the same arithmetic in NumPy.
//
// The law of a logarithm y is kept as masses on an even grid, each times exp(y / 2). A step moves them to
// log(a + exp(y)), shares each among eight points by a B-spline, and multiplies their transform by the
// return's. The frequencies are odd multiples of pi / period, so that N real points are N / 2 complex ones
// with nothing to untangle. The transform leaves them out of order, and its inverse takes them so.
#pragma once
#include "elementary.h"
#include "team.h"

namespace ga {

struct FourierStep {
  double own_share, later_share;  // of this fixing and of those after it, in their sum
  double length;                  // the time since the fixing before
  double spacing, first, size;    // of its grid, whose points are at (first + i) spacing
  double exponents;               // where the table for the grid's period starts
  double tapered;                 // 1 if masses fade out towards the grid's ends, and 0 if all are kept
};

enum GridConstant {
  kTwiddleCosines, kTwiddleSines,  // of exp(-i pi j / span)
  kTwistCosines, kTwistSines,      // of exp(-i pi j / size)
  kGains, kModes, kSigns,          // in the transform's order: a factor, the mode, and -1 for its conjugate
  kLowPass, kBandPass, kUpperProbe, kLowerProbe,  // by mode
  kTaper,                                         // by point
  kMatrices,  // 8 by 8: the spline's coefficients, and the cosines and sines of a transform
};

constexpr int kTaps = 8;
constexpr int kFourierSums = 5;

// A `FourierJob` (fourier.py).
struct FourierJob {
  const FourierStep* steps;
  const i64* row_steps;
  const double *exponents, *log_strikes;
  const i64* row_cells;
  const double* constants;
  double* sums;
  i64 largest, cells;

  GA_FN const double* constant(GridConstant line, int column) const { return constants + line * largest + column; }
};

namespace fourier {

struct Phasor {
  F64 re, im;

  GA_FN Phasor times(Phasor other) const { return {re * other.re - im * other.im, re * other.im + im * other.re}; }
  GA_FN Phasor conjugate() const { return {re, -im}; }
  GA_FN Phasor plus(Phasor other) const { return {re + other.re, im + other.im}; }
  GA_FN Phasor minus(Phasor other) const { return {re - other.re, im - other.im}; }
};

// A complex array is its real parts, and `apart` numbers later its imaginary ones.
GA_FN Phasor read(const double* from, i64 apart) { return {load(from), load(from + apart)}; }

GA_FN void write(double* to, i64 apart, Phasor value) {
  store(to, value.re);
  store(to + apart, value.im);
}

// exp(i pi turns)
GA_FN Phasor turned(F64 turns) {
  const F64 shifted = turns + kRounder, fraction = turns - (shifted - kRounder);
  return {negate_if_odd(cos_pi(fraction), to_bits(shifted)), negate_if_odd(sin_pi(fraction), to_bits(shifted))};
}

// Moves the masses of the step before to this one's variable, and sets their places on its grid.
// What an untapered grid has lost, it has lost far below: that mass goes back on its lowest point.
GA_FN void move_masses(const FourierJob& job, const FourierStep& from, const FourierStep& to, double* masses,
                       double* places, double* spare) {
  const int size = (int)from.size;
  const double per_spacing = 1.0 / to.spacing;
  F64 total{};
  GA_ACROSS_BLOCK(i, size) {
    const F64 root_level = two_to((lane_numbers<F64>() + (from.first + i)) * (0.5 * kLog2E * from.spacing));
    const F64 level = to.own_share + to.later_share * root_level * root_level;
    F64 mass = load(masses + i) * reciprocal(root_level);
    if (from.tapered != 0.0) mass *= load(job.constant(kTaper, i));
#if defined(__CUDACC__)
    spare[i] = mass;
#else
    total += mass;
#endif
    store(masses + i, mass * root(level));
    const F64 place = minus_log(level) * -per_spacing - to.first;
    store(places + i, smaller(larger(place, splat(3.0)), splat(to.size - 5.0)));
  }
#if defined(__CUDACC__)
  block_meet();
  if (from.tapered == 0.0 && block_rank() < kWarp)  // one warp adds them, in one order for any size of block
    GA_ACROSS_TEAM(i, size) total += spare[i];
#endif
  const double lost = 1.0 - team_sum(total);
  if (from.tapered == 0.0 && block_rank() == 0) {
    const double lowest = first_lane(two_to(splat(from.first * from.spacing * kLog2E)));
    masses[0] += lost * scalar_root(to.own_share + to.later_share * lowest);
  }
  block_meet();
}

GA_FN F64 spline_weights(const double* coefficients, double fraction) {
  F64 weights = load(coefficients + (kTaps - 1) * kTaps);
  GA_UNROLL
  for (int power = kTaps - 2; power >= 0; --power) weights = weights * fraction + load(coefficients + power * kTaps);
  return weights;
}

// Shares `count` masses, at rising places, among the points of a grid.
GA_FN void deposit(const FourierJob& job, const double* masses, const double* places, int count, double* grid,
                   int size) {
  const double* const coefficients = job.constant(kMatrices, 0);
#if defined(__CUDACC__)
  GA_ACROSS_BLOCK(point, size) {  // each thread gathers, so that the sum has a fixed order
    int low = 0;
    for (int high = count; low < high;) {
      const int middle = (low + high) / 2;
      if (places[middle] < point - 4) low = middle + 1;
      else high = middle;
    }
    double sum = 0.0;
    GA_ROLLED
    for (int i = low; i < count && places[i] < point + 4; ++i) {
      const int whole = (int)places[i], tap = point + 3 - whole;
      if (tap >= 0 && tap < kTaps) sum += masses[i] * spline_weights(coefficients + tap, places[i] - whole);
    }
    grid[point] = sum;
  }
#else
  alignas(64) double own[kTaps * kTaps];  // a copy, which the stores below cannot alias
  for (int i = 0; i < kTaps * kTaps; ++i) own[i] = coefficients[i];
  for (int point = 0; point < size; point += kLanes<double>) store(grid + point, F64{});
  // Neighbours overlap, and a load must wait for a store that it overlaps. So they are taken far apart.
  constexpr int stride = 17;
  for (int start = 0; start < stride; ++start)
    for (int i = start; i < count; i += stride) {
      const int whole = (int)places[i];
      const double fraction = places[i] - whole, mass = masses[i];
      GA_UNROLL
      for (int tap = 0; tap < kTaps; tap += kLanes<double>) {
        double* const to = grid + whole - 3 + tap;
        store(to, load(to) + mass * spline_weights(own + tap, fraction));
      }
    }
#endif
  block_meet();
}

// One stage of a transform by decimation in frequency, or of its inverse.
template <bool Inverse>
GA_FN void butterflies(const FourierJob& job, double* values, int half, int span) {
  const double* const twiddles = job.constant(kTwiddleCosines, span);
  const i64 apart = job.largest;
  GA_ACROSS_BLOCK(pair, half / 2) {
    const int within = pair & (span - 1);
    double* const first = values + 2 * pair - within;
    const Phasor twiddle = read(twiddles + within, apart), a = read(first, half), b = read(first + span, half);
    const Phasor other = Inverse ? b.times(twiddle.conjugate()) : b;
    write(first, half, a.plus(other));
    write(first + span, half, Inverse ? a.minus(other) : a.minus(other).times(twiddle));
  }
  block_meet();
}

// The last three stages, as a matrix on each block of eight: no lane need be shuffled.
template <bool Inverse>
GA_FN Phasor block_transform(const double* matrices, const double* values, int half, int place) {
  const double* const block = values + (place & ~7);
  Phasor by_real{}, by_imaginary{};
  GA_UNROLL
  for (int i = 0; i < 8; ++i) {
    const Phasor entry = read(matrices + 64 + 8 * i + (place & 7), 64);
    by_real = by_real.plus({entry.re * block[i], entry.im * block[i]});
    by_imaginary = by_imaginary.plus({entry.re * block[half + i], entry.im * block[half + i]});
  }
  if (Inverse) return {by_real.re + by_imaginary.im, by_imaginary.re - by_real.im};
  return {by_real.re - by_imaginary.im, by_imaginary.re + by_real.im};
}

// The return's transform, times the gains.
GA_FN void set_factors(const FourierJob& job, const FourierStep& step, double* factors) {
  const int half = (int)step.size / 2;
  const double* const exponents = job.exponents + 2 * (i64)step.exponents;
  GA_ACROSS_BLOCK(i, half) {
    const F64 entries = 2.0 * load(job.constant(kModes, half + i));
    const F64 size = bounded_exp(step.length * gather(exponents, entries)) * load(job.constant(kGains, half + i));
    const Phasor phase = turned(step.length * (1.0 / kPi) * gather(exponents + 1, entries));
    write(factors + i, half, {size * phase.re, size * phase.im * load(job.constant(kSigns, half + i))});
  }
}

// Sets `spectrum` to the grid's transform times the factors. The grid is overwritten.
GA_FN void transform(const FourierJob& job, double* grid, const double* factors, double* spectrum, int half) {
  const double *const twists = job.constant(kTwistCosines, half), *const matrices = job.constant(kMatrices, 0);
  const i64 apart = job.largest;
  GA_ACROSS_BLOCK(i, half) write(grid + i, half, read(grid + i, half).conjugate().times(read(twists + i, apart)));
  block_meet();
  GA_ROLLED
  for (int span = half / 2; span >= 8; span /= 2) butterflies<false>(job, grid, half, span);
  GA_ACROSS_BLOCK(i, half)
    write(spectrum + i, half, block_transform<false>(matrices, grid, half, i).times(read(factors + i, half)));
  block_meet();
}

GA_FN void transform_back(const FourierJob& job, const double* spectrum, double* masses, int half) {
  const double *const twists = job.constant(kTwistCosines, half), *const matrices = job.constant(kMatrices, 0);
  const i64 apart = job.largest;
  GA_ACROSS_BLOCK(i, half) write(masses + i, half, block_transform<true>(matrices, spectrum, half, i));
  block_meet();
  GA_ROLLED
  for (int span = 8; span < half; span *= 2) butterflies<true>(job, masses, half, span);
  const double scale = 1.0 / half;
  GA_ACROSS_BLOCK(i, half) {
    const Phasor value = read(masses + i, half).times(read(twists + i, apart).conjugate());
    write(masses + i, half, {value.re * scale, value.im * -scale});
  }
  block_meet();
}

// Lewis's (2001) integral by the midpoint rule, under each filter. `terms` is room for the spectrum by mode.
GA_FN void invert(const FourierJob& job, const FourierStep& step, const double* spectrum, double* terms, i64 row) {
  const int half = (int)step.size / 2;
  const double period = step.size * step.spacing;
  GA_ROLLED
  for (int i = block_rank(); i < half; i += block_threads()) {
    const int mode = (int)*job.constant(kModes, half + i);
    const double frequency = (mode + 0.5) * (2.0 * kPi) / period, weight = 2.0 / (period * (frequency * frequency + 0.25));
    terms[2 * mode] = weight * spectrum[i];
    terms[2 * mode + 1] = weight * spectrum[half + i] * *job.constant(kSigns, half + i);
  }
  block_meet();
  const double* const filter = job.constant(step.tapered != 0.0 ? kBandPass : kLowPass, half);
  const double *const upper_probe = job.constant(kUpperProbe, half), *const lower_probe = job.constant(kLowerProbe, half);
  const int count = (int)(job.row_cells[row + 1] - job.row_cells[row]);
  GA_ACROSS_BLOCK(i, count) {
    const i64 cell = job.row_cells[row] + i;
    const F64 turns = (load_first(job.log_strikes + cell, count - i) - step.first * step.spacing) * (1.0 / period);
    const Phasor turn = turned(turns + turns);
    Phasor wave{}, upper{}, lower{};
    F64 value{};
    GA_ROLLED
    for (int mode = 0; mode < half / 8 * 5; ++mode) {
      if (mode % 256 == 0) wave = turned(turns * (2.0 * mode + 1.0));  // before its rounding builds up
      const Phasor term = wave.times({splat(terms[2 * mode]), splat(terms[2 * mode + 1])});
      value += filter[mode] * term.re;
      upper = upper.plus({upper_probe[mode] * term.re, upper_probe[mode] * term.im});
      lower = lower.plus({lower_probe[mode] * term.re, lower_probe[mode] * term.im});
      wave = wave.times(turn);
    }
    const F64 sums[kFourierSums] = {value, upper.re, upper.im, lower.re, lower.im};
    GA_UNROLL
    for (int sum = 0; sum < kFourierSums; ++sum) store_first(job.sums + sum * job.cells + cell, sums[sum], count - i);
  }
  block_meet();
}

}  // namespace fourier

// Fills the sums of one row. `space` holds five times the largest grid.
GA_FN void recurse_fourier_row(const FourierJob& job, i64 row, double* space) {
  using namespace fourier;
  double *const masses = space, *const places = space + job.largest, *const grid = space + 2 * job.largest;
  double* const spectrum = places;
  const FourierStep* const first = job.steps + job.row_steps[row];
  const FourierStep* const last = job.steps + job.row_steps[row + 1] - 1;
  // Two sets of factors are kept, since a week has steps of one day and of three.
  const FourierStep *recent = nullptr, *older = nullptr;
  double *factors = space + 3 * job.largest, *older_factors = space + 4 * job.largest;
  GA_ROLLED
  for (const FourierStep* step = first;; ++step) {
    const int size = (int)step->size;
    if (step == first) {
      if (block_rank() == 0) {
        masses[0] = 1.0;
        places[0] = -step->first;
      }
      block_meet();
    } else {
      move_masses(job, step[-1], *step, masses, places, grid);
    }
    deposit(job, masses, places, step == first ? 1 : (int)step[-1].size, grid, size);

    const auto serves = [&](const FourierStep* other) GA_INLINED {
      return other && other->exponents == step->exponents && other->size == step->size && other->length == step->length;
    };
    if (!serves(recent)) {
      double* const spare = older_factors;
      older_factors = factors;
      factors = spare;
      if (!serves(older)) set_factors(job, *step, factors);
      older = recent;
      recent = step;
    }
    transform(job, grid, factors, spectrum, size / 2);
    if (step == last) return invert(job, *step, spectrum, grid, row);
    transform_back(job, spectrum, masses, size / 2);
  }
}

}  // namespace ga

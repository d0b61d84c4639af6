// The Black recursion on the law of a sum, R_1 (a_1 + R_2 (a_2 + ...)). docs/methods.md derives the
// lattice, and backends/reference/lattice.py is the same arithmetic in NumPy.
#pragma once
#include "normal.h"
#include "team.h"

namespace ga {

struct Return {
  double amount;      // of the fixing that it leads to
  double variance;    // of its logarithm
  double width;       // of the normal kernel that stands for it; at least its deviation
  double spacing;     // of the lattice that it spreads the masses over
  double reach;       // the kernel is cut off beyond this many widths
  double least_mass;  // lighter points are dropped from the lattice's ends
};

constexpr int kLatticePadding = 8;  // a vector may run this far past a lattice's last point

// Those who share a row's work: one CPU thread, or the threads of a block.
struct Team {
  int rank, size;

  GA_FN int first() const { return rank * kLanes<double>; }
  GA_FN int stride() const { return size * kLanes<double>; }
  GA_FN void meet() const {
#if defined(__CUDACC__)
    __syncthreads();
#endif
  }
};

// Point masses, in increasing order of level.
struct Masses {
  double *levels, *masses;
  int count;
};

GA_FN double nearest_whole(double x) { return (x + kRounder) - kRounder; }

// A normal density times 1 + d He_2 + d^2 He_4 / 2 + d^3 He_6 / 6, which corrects its variance to the
// return's. At a squared distance of s points it is 2^(fall s) correction(s).
struct Bell {
  double fall, c0, c1, c2, c3;
  bool widened;  // if not, the correction is c0

  GA_FN explicit Bell(Return step) {
    const double ratio = step.spacing / step.width, r = ratio * ratio, height = ratio * 0.3989422804014327;
    const double d = 0.5 * (step.variance / (step.width * step.width) - 1.0);
    widened = d < -1e-15;
    fall = -0.5 * kLog2E * r;
    c0 = height * (1.0 - d * (1.0 - d * (1.5 - 2.5 * d)));
    c1 = height * r * d * (1.0 + d * (7.5 * d - 3.0));
    c2 = height * r * r * d * d * (0.5 - 2.5 * d);
    c3 = height * r * r * r * d * d * d / 6.0;
  }

  GA_FN F64 correction(F64 square) const { return polynomial(square, c0, c1, c2, c3); }
};

#if !defined(__CUDACC__)
constexpr int kLaneBits = __builtin_ctz(kLanes<double>);
constexpr int kLongestBell = 64;  // points; along a longer one the products below would drift

// `add_bells` for one thread alone. Along a bell the exponential follows from two multiplications. Each
// bell covers `length` points in whole vectors, so that the processor foresees the end of the loop.
template <bool Corrected>
GA_FN void scatter_bells(Masses from, Bell bell, double band, double lowest, int end, int length, double* masses) {
  constexpr int lanes = kLanes<double>;
  const F64 lane = lane_numbers<F64>(), shrink = two_to(splat(2.0 * lanes * lanes * bell.fall));
  const F64 bends = two_to(lane * lane * bell.fall), leans = two_to((2.0 * lane + lanes) * (lanes * bell.fall));
  for (int point = 0; point < end; point += lanes) store(masses + point, F64{});
  for (int i = 0; i < from.count; i += lanes) {
    // First the lanes are bells. At a distance of d + l the exponential is height growth^l bend_l.
    const F64 centres = lane < (double)(from.count - i) ? load(from.levels + i) : splat(from.levels[i]);
    const F64 wanted = (((centres - (lowest + band + 0.5 * lanes - 1.0)) * (1.0 / lanes) + kRounder) - kRounder) * lanes;
    const F64 firsts = larger(wanted < (double)(end - length) ? wanted : splat((double)(end - length)), F64{});
    const F64 distances = (firsts + lowest) - centres, growth = two_to(distances * (2.0 * bell.fall));
    const F64 heights = two_to(distances * distances * bell.fall) * load(from.masses + i) * (Corrected ? 1.0 : bell.c0);
    F64 powers[kLaneBits + 1] = {growth};  // growth^1, ^2, ^4 and so on
    for (int bit = 0; bit < kLaneBits; ++bit) powers[bit + 1] = powers[bit] * powers[bit];

    for (int j = 0; j < lanes && i + j < from.count; ++j) {
      F64 height = bends * heights[j], ratio = leans * powers[kLaneBits][j], distance = lane + distances[j];
      GA_UNROLL
      for (int bit = 0; bit < kLaneBits; ++bit)
        height = (lane_numbers<U64>() & (1ull << bit)) != 0 ? height * powers[bit][j] : height;
      double* const to = masses + (int)firsts[j];
      for (int point = 0; point < length; point += lanes, distance += lanes) {
        store(to + point, load(to + point) + (Corrected ? height * bell.correction(distance * distance) : height));
        height *= ratio;
        ratio *= shrink;
      }
    }
  }
}
#endif

// The first of the masses whose level is at least `level`. It is not before `first`.
GA_FN int first_reaching(Masses from, int first, double level) {
#if defined(__CUDACC__)
  // A thread's points lie far apart, so it bisects.
  for (int last = from.count; first < last;) {
    const int middle = (first + last) / 2;
    if (from.levels[middle] < level) first = middle + 1;
    else last = middle;
  }
#else
  while (first < from.count && from.levels[first] < level) ++first;
#endif
  return first;
}

// Sets `count` points, from place `lowest`, to the sum of a bell at each of the levels, which are places.
// A bell is negligible beyond `band` points.
GA_FN void add_bells(Team team, Masses from, Bell bell, double band, double lowest, int count, double* masses) {
  constexpr int lanes = kLanes<double>;
#if !defined(__CUDACC__)
  const int end = (count + lanes - 1) / lanes * lanes, reach = (2 * (int)band + 2 * lanes - 2) / lanes * lanes;
  if (reach <= kLongestBell) {
    const int length = reach < end ? reach : end;
    if (bell.widened) return scatter_bells<true>(from, bell, band, lowest, end, length, masses);
    return scatter_bells<false>(from, bell, band, lowest, end, length, masses);
  }
#endif
  for (int point = team.first(), near = 0, far = 0; point < count; point += team.stride()) {
    const double place = lowest + point;
    near = first_reaching(from, near, place - band);
    far = first_reaching(from, far, place + band + (lanes - 1));
    const F64 places = lane_numbers<F64>() + place;
    F64 mass{};
    for (int i = near; i < far; ++i) {
      const F64 distance = places - from.levels[i], square = distance * distance;
      mass += two_to(square * bell.fall) * (bell.correction(square) * from.masses[i]);
    }
    store(masses + point, mass);
  }
}

// Multiplies by a return, and adds `amount`. The levels of `from` are overwritten. If the result needs
// more than `room` points, it has none.
GA_FN Masses spread_masses(Team team, Masses from, Return step, double amount, Masses to, int room) {
  for (int i = team.first(); i < from.count; i += team.stride())
    store(from.levels + i, (minus_log(load(from.levels + i)) + 0.5 * step.variance) * (-1.0 / step.spacing));
  team.meet();
  const double* const centres = from.levels;
  const double band = nearest_whole((step.reach + step.width) * step.width / step.spacing + 0.5);
  const double lowest = nearest_whole(centres[0]) - band;
  const double wanted = nearest_whole(centres[from.count - 1]) + band + 1.0 - lowest;
  if (!(wanted <= room)) return {to.levels, to.masses, 0};

  int count = (int)wanted;
  add_bells(team, from, Bell(step), band, lowest, count, to.masses);
  for (int point = team.first(); point < count; point += team.stride())
    store(to.levels + point, bounded_exp((lane_numbers<F64>() + (lowest + point)) * step.spacing) + amount);
  team.meet();

  const auto negligible = [&](int i) {
    const double size = to.masses[i] * (1.0 + to.levels[i]);
    return -step.least_mass < size && size < step.least_mass;
  };
  int first = 0;
  while (first < count && negligible(first)) ++first;
  while (count > first && negligible(count - 1)) --count;
  team.meet();  // the next step overwrites these levels
  return {to.levels + first, to.masses + first, count - first};
}

// The law of a_1 + R_2 (...), and then the logarithms of its levels, which `logs` is set to.
// `space` holds 4 (room + kLatticePadding) numbers. A lattice that outgrows its room has no points.
GA_FN Masses lattice_of(Team team, const Return* returns, int count, double* space, int room, double*& logs) {
  const i64 part = room + kLatticePadding;
  if (team.rank == 0) {
    store(space, splat(returns[count - 1].amount));
    space[part] = 1.0;
  }
  team.meet();
  Masses law = {space, space + part, 1};
  double *used = space, *spare = space + 2 * part;
  for (int j = count - 1; j > 0 && law.count; --j) {
    law = spread_masses(team, law, returns[j], returns[j - 1].amount, {spare, spare + part, 0}, room);
    double* const filled = spare;
    spare = used;
    used = filled;
  }
  logs = spare;
  for (int i = team.first(); i < law.count; i += team.stride()) store(logs + i, -minus_log(load(law.levels + i)));
  team.meet();
  return law;
}

// The options that are out of the money, on R_1 times the lattice, by Black's formula at each point.
// On a card each thread of a warp adds up its own points, and the warp must then add their sums.
GA_FN F64 lattice_options(Masses law, const double* logs, const Return* returns, int count, F64 strike) {
  double mean = 0.0;
  for (int j = 0; j < count; ++j) mean += returns[j].amount;
  const double deviation = scalar_root(returns[0].variance), inverse = 1.0 / (deviation + 1e-100);
  const F64 log_strike = -minus_log(strike), sign = strike >= mean ? splat(1.0) : splat(-1.0), zero{};
  F64 value = law.count ? zero : from_bits(U64{} + 0x7ff8000000000000ull);
  for (int i = team_rank(); i < law.count; i += kTeamThreads) {
    const F64 level = splat(law.levels[i]), low = level < strike ? level : strike;
    const F64 d = larger(0.5 * deviation - magnitude(logs[i] - log_strike) * inverse, splat(-26.0));
    const F64 one = magnitude(d) + 4.0, other = deviation + 4.0 - d, both = 4.0 * reciprocal(one * other);
    const F64 near = scaled_tail(other * both), far = scaled_tail(one * both);
    const F64 density = two_to(d * d * (-0.5 * kLog2E));
    const F64 time_value = low * (d > 0.0 ? 1.0 - density * (near + far) : density * (near - far));
    value += (larger(sign * (level - strike), zero) + time_value) * law.masses[i];
  }
  return value;
}

}  // namespace ga

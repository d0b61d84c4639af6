// Options on a sum of prices that are rising maps of Gaussian drivers, by conditioning on one normal u
// (Curran 1994; Rogers and Shi 1995). backends/reference/mapped_sums.py is the same arithmetic in NumPy.
//
// With m(u) the sum's conditional mean, a call on m is the integral of m'(x) N(-x) beyond the exercise point,
// and a put that of m'(x) N(x) before it. So only the maps' derivatives are needed at the nodes, and those
// are sums of Gaussian bells, which on evenly spaced knots follow from one another by two products.
// The conditional variance v(u) adds v n(u) / (2 |m'|) at the exercise point, and the next terms of that
// expansion give the error. Lanes are knots, then nodes, and then strikes.
#pragma once
#include "normal.h"
#include "team.h"

namespace ga {

constexpr int kKnots = 33, kMiddleKnot = kKnots / 2;
constexpr int kNodes = 64, kCentreNode = 31;  // u is 0 there
constexpr double kNodeGap = 0.25;
constexpr int kErrorReach = 8;  // nodes, either side of a crossing
constexpr int kTermsAtOnce = kTeamThreads > 1 ? 1 : 3;  // they share each load of another, where registers allow
constexpr int kNewtonSteps = 4;
constexpr double kRootTwoPi = 2.5066282746310002;
constexpr i64 kLognormalTerm = -1;  // in place of a map; any lower number is a normal term

// `MappedJob` in interface.py, which explains it, and the results.
struct MappedJob {
  const double* amounts;
  const i64 *counts, *maps;
  const double *weights, *units, *widths, *loadings, *residuals, *centres;
  const i64* row_cells;
  const double *strikes, *signs;
  double* results;
  i64 rows, width, points;
  double first_knot, knot_gap;
};

// The arrays with an entry for each node. A curve has three: its values, and its first two derivatives by
// the node's number.
enum NodeArray { kMeanCurve = 0, kCallCurve = 3, kPutCurve = 6, kVariances = 9, kDoubts, kThirds, kNodeArrays };

template <class V>
struct Derivatives {
  V first, second, third;
};

GA_FN F64 bell(F64 x) { return bounded_exp(-0.5 * x * x); }

GA_FN F64 chance_below(F64 x) {
  const F64 tail = scaled_tail(4.0 / (4.0 + magnitude(x))) * bell(x);
  return x > 0.0 ? 1.0 - tail : tail;
}

GA_FN F64 clamped(F64 x, double low, double high) { return smaller(larger(x, splat(low)), splat(high)); }

// One row, at one point of the other factors.
struct MappedRow {
  const MappedJob& job;
  i64 first_term;
  const double* centres;
  int count;

  // The sum's mean over u.
  GA_FN double mean() const {
    F64 steps{};
    double rest = 0.0;
    GA_ROLLED
    for (int term = 0; term < count; ++term) {
      const i64 at = first_term + term, map = job.maps[at];
      const double amount = job.amounts[at], loading = job.loadings[at];
      if (map < 0) {
        const double growth = first_lane(bounded_exp(splat(centres[term] + 0.5 * loading * loading)));
        rest += amount * (map == kLognormalTerm ? growth : 1.0 + centres[term]);
        continue;
      }
      const double* weights = job.weights + map * (kKnots + 1);
      const double moved = job.units[at] * loading;
      const double sharpness = 1.0 / scalar_root(job.widths[at] * job.widths[at] + moved * moved);
      const double beyond_first = job.units[at] * centres[term] - job.first_knot;
      rest += amount * weights[0];
      GA_ACROSS_TEAM(knot, kKnots) {
        const F64 scores = (beyond_first - job.knot_gap * (lane_numbers<F64>() + (double)knot)) * sharpness;
        steps += amount * load_first(weights + 1 + knot, kKnots - knot) * chance_below(scores);
      }
    }
    return rest + team_sum(steps);
  }

  // Of a term's conditional mean, by its driver.
  GA_FN Derivatives<F64> derivatives(int term, F64 u) const {
    const i64 at = first_term + term, map = job.maps[at];
    const double amount = job.amounts[at];
    const F64 driver = centres[term] + job.loadings[at] * u;
    if (map < kLognormalTerm) return {splat(amount), F64{}, F64{}};
    if (map == kLognormalTerm) {
      const F64 level = amount * bounded_exp(driver);
      return {level, level, level};
    }
    const double* steps = job.weights + map * (kKnots + 1) + 1 + kMiddleKnot;
    const double sharpness = 1.0 / job.widths[at], gap = job.knot_gap * sharpness;
    const double middle = job.first_knot + kMiddleKnot * job.knot_gap;
    const F64 score = clamped((job.units[at] * driver - middle) * sharpness, -30.0, 30.0);
    const F64 narrowing = bell(splat(gap)), shrink = narrowing * narrowing, tilt = bounded_exp(score * gap);
    F64 upper = bell(score), lower = upper;
    F64 upper_ratio = narrowing * tilt, lower_ratio = narrowing * reciprocal(tilt);
    // The weighted bells, and their first two moments about the middle knot.
    F64 total = steps[0] * upper, first{}, second{};
#if defined(__CUDACC__)
#pragma unroll 4  // any more would spill registers
#else
    GA_UNROLL
#endif
    for (int knot = 1; knot <= kMiddleKnot; ++knot) {
      upper *= upper_ratio;
      lower *= lower_ratio;
      upper_ratio *= shrink;
      lower_ratio *= shrink;
      const F64 below = steps[-knot] * lower;
      const F64 sum = steps[knot] * upper + below, difference = steps[knot] * upper - below;
      total += sum;
      first += (double)knot * difference;
      second += (double)(knot * knot) * sum;
    }
    const double rate = job.units[at] * sharpness, size = amount * rate / kRootTwoPi;
    const F64 scores = score * total - gap * first;
    const F64 squares = score * (scores - gap * first) + gap * gap * second;
    return {size * total, -size * rate * scores, size * rate * rate * (squares - total)};
  }
};

// From a curve's first three derivatives by u. In place of its value is the node's share in the integrals
// either side of it, which `integrate_curve` adds up.
GA_FN void store_curve(double* curve, Derivatives<F64> by_u) {
  store(curve, kNodeGap / 2 * by_u.first + kNodeGap * kNodeGap * kNodeGap / 120 * by_u.third);
  store(curve + kNodes, kNodeGap * by_u.first);
  store(curve + 2 * kNodes, kNodeGap * kNodeGap * by_u.second);
}

GA_FN Derivatives<F64> stored_term(const double* terms, int term) {
  const double* own = terms + term * 3 * kTeamLanes;
  return {load(own), load(own + kTeamLanes), load(own + 2 * kTeamLanes)};
}

// Fills the arrays at a vector of nodes. `terms` has room for three numbers a term in each of the team's lanes.
// `by_term`, if there is one, gets three arrays for each term: the variance's derivatives by its `derivatives`.
GA_FN void fill_nodes(const MappedRow& row, int node, double* arrays, double* terms, double* by_term) {
  constexpr int stride = 3 * kTeamLanes;
  const F64 u = kNodeGap * (lane_numbers<F64>() + (double)(node - kCentreNode));
  Derivatives<F64> mean{};
  GA_ROLLED
  for (int term = 0; term < row.count; ++term) {
    const Derivatives<F64> own = row.derivatives(term, u);
    const double loading = row.job.loadings[row.first_term + term];
    store(terms + term * stride, own.first);
    store(terms + term * stride + kTeamLanes, own.second);
    store(terms + term * stride + 2 * kTeamLanes, own.third);
    mean.first += loading * own.first;
    mean.second += loading * loading * own.second;
    mean.third += loading * loading * loading * own.third;
  }

  // What u leaves is a series in Hermite polynomials. These are its variances by order, and its skew.
  Derivatives<F64> orders{};
  F64 skew{};
  GA_ROLLED
  for (int first_term = 0; first_term < row.count; first_term += kTermsAtOnce) {
    const double* residuals[kTermsAtOnce];
    GA_UNROLL
    for (int i = 0; i < kTermsAtOnce; ++i) {
      const int term = first_term + i < row.count ? first_term + i : first_term;
      residuals[i] = row.job.residuals + (row.first_term + term) * row.job.width;
    }
    Derivatives<F64> shared[kTermsAtOnce]{};
    for (int other = 0; other < row.count; ++other) {
      const Derivatives<F64> others = stored_term(terms, other);
      GA_UNROLL
      for (int i = 0; i < kTermsAtOnce; ++i) {
        const F64 residual = splat(residuals[i][other]), square = residual * residual;
        shared[i].first += residual * others.first;
        shared[i].second += square * others.second;
        shared[i].third += square * residual * others.third;
      }
    }
    GA_UNROLL
    for (int i = 0; i < kTermsAtOnce; ++i) {
      if (first_term + i >= row.count) continue;
      const Derivatives<F64> own = stored_term(terms, first_term + i), with = shared[i];
      orders.first += own.first * with.first;
      orders.second += own.second * with.second;
      orders.third += own.third * with.third;
      skew += magnitude(with.first) * (magnitude(own.second * with.first) + magnitude(own.third * with.second));
      if (!by_term) continue;
      double* const slopes = by_term + (first_term + i) * 3 * kNodes + node;
      store(slopes, 2.0 * with.first);
      store(slopes + kNodes, with.second);
      store(slopes + 2 * kNodes, with.third / 3.0);
    }
  }
  const F64 quadratic = magnitude(orders.second);
  const F64 variance = magnitude(orders.first) + quadratic / 2.0 + magnitude(orders.third) / 6.0;
  const F64 slope = larger(magnitude(mean.first), root(variance)) + 1e-100;
  const F64 steepness = (2.0 + magnitude(u) + 2.0 * magnitude(mean.second) / slope) / slope;
  // The next terms of the expansion. Their factors were measured, on real smiles and on harsher ones.
  const F64 blur = variance * steepness, density = bell(u) / kRootTwoPi;
  const F64 doubt = magnitude(orders.third) / 10.0 + (skew / 6.0 + quadratic * root(quadratic) / 30.0) * steepness +
                    blur * blur / 16.0;
  store(arrays + kVariances * kNodes + node, variance);
  store(arrays + kDoubts * kNodes + node, kNodeGap * density * doubt / slope);
  store(arrays + kThirds * kNodes + node, mean.third);

  store_curve(arrays + kMeanCurve * kNodes + node, mean);
  const F64 lean = mean.first * density, curl = (2.0 * mean.second - u * mean.first) * density;
  const F64 above = -chance_below(-u), below = chance_below(u);
  store_curve(arrays + kCallCurve * kNodes + node,
              {mean.first * above, mean.second * above + lean, mean.third * above + curl});
  store_curve(arrays + kPutCurve * kNodes + node,
              {mean.first * below, mean.second * below + lean, mean.third * below + curl});
}

// Sets a curve's values from its value at one node, by the two-point Hermite rule of order 6.
GA_FN void integrate_curve(double* curve, int start, double start_value) {
  const double* bends = curve + 2 * kNodes;
  const double start_share = curve[start];
  GA_ROLLED
  for (int step = -1; step <= 1; step += 2) {
    double value = start_value, last_share = start_share;
    GA_ROLLED
    for (int node = start + step; node >= 0 && node < kNodes; node += step) {
      const double share = curve[node];
      value += step * (last_share + share) + (bends[node - step] - bends[node]) / 10;
      curve[node] = value;
      last_share = share;
    }
  }
  curve[start] = start_value;
}

// Adds that of the nodes' spacing to their doubts. Returns the error that every strike shares: of the nodes'
// range, and where the mean is so flat that the rest of the sum can cross a strike which the mean does not.
GA_FN double finish_errors(double* arrays) {
  const double *slopes = arrays + (kMeanCurve + 1) * kNodes, *thirds = arrays + kThirds * kNodes;
  F64 total{};
  GA_ACROSS_TEAM(node, kNodes) {
    const F64 number = lane_numbers<F64>() + (double)node;
    const F64 u = kNodeGap * (number - (double)kCentreNode);
    const F64 slope = load(slopes + node), deviation = root(load(arrays + kVariances * kNodes + node));
    const F64 bend = magnitude(load(thirds + node - 1) - 2.0 * load(thirds + node) + load(thirds + node + 1));
    const F64 flat = slope * load(slopes + node + 1) < 0.0 || magnitude(slope) < kNodeGap * deviation ? deviation : F64{};
    const Mask inner = number > 0.0 && number < kNodes - 1.0;
    const F64 density = bell(u) / kRootTwoPi, of_spacing = kNodeGap * kNodeGap * kNodeGap / 40000 * bend;
    double* const doubts = arrays + kDoubts * kNodes + node;
    store(doubts, load(doubts) + (inner ? density * of_spacing : F64{}));
    total += density * (inner ? kNodeGap * flat : magnitude(slope));
  }
  return team_sum(total);
}

// A curve between a node and the next, in the share of the way there.
struct Quintic {
  double c0, c1, c2, c3, c4, c5;

  static GA_FN Quintic from(const double* curve) {
    const double *slopes = curve + kNodes, *bends = curve + 2 * kNodes;
    const double rise = curve[1] - curve[0] - slopes[0] - bends[0] / 2;
    const double turn = slopes[1] - slopes[0] - bends[0], twist = (bends[1] - bends[0]) / 2;
    return {curve[0], slopes[0], bends[0] / 2, 10 * rise - 4 * turn + twist, 7 * turn - 15 * rise - 2 * twist,
            6 * rise - 3 * turn + twist};
  }
  GA_FN F64 at(F64 t) const { return polynomial(t, c0, c1, c2, c3, c4, c5); }
  GA_FN F64 slope(F64 t) const { return polynomial(t, c1, 2 * c2, 3 * c3, 4 * c4, 5 * c5); }
  GA_FN F64 bend(F64 t) const { return polynomial(t, 2 * c2, 6 * c3, 12 * c4, 20 * c5); }
};

// By the quintic through the six nearest nodes, which the outermost intervals lack.
GA_FN F64 variance_after(const double* variances, int node, F64 t) {
  const double* v = variances + node;
  if (node < 2 || node > kNodes - 4) return v[0] + t * (v[1] - v[0]);
  const double second = v[-1] - 2 * v[0] + v[1], next_second = v[0] - 2 * v[1] + v[2];
  const double fourth = v[-2] - 2 * v[-1] + v[0] - 2 * second + next_second;
  const double next_fourth = second - 2 * next_second + v[1] - 2 * v[2] + v[3];
  const auto everett = [](F64 x, double value, double second, double fourth) {
    return x * (value + (x * x - 1.0) * (second / 6 + (x * x - 4.0) * (fourth / 120)));
  };
  return larger(everett(1.0 - t, v[0], second, fourth) + everett(t, v[1], next_second, next_fourth), F64{});
}

struct ValueAndError {
  F64 value, error;
};

// The share of the way from a node to the next at which the mean crosses a strike.
GA_FN F64 crossing_share(const double* means, const Quintic& mean, double direction, F64 strike) {
  F64 t = clamped((strike - means[0]) * (1.0 / (means[1] - means[0])), 0.0, 1.0);
  GA_ROLLED
  for (int step = 0; step < kNewtonSteps; ++step)
    t = clamped(t - direction * (mean.at(t) - strike) / larger(direction * mean.slope(t), splat(1e-100)), 0.0, 1.0);
  return t;
}

// What an option gains where the mean crosses its strike between a node and the next.
GA_FN ValueAndError at_crossing(const double* arrays, int node, F64 strike, F64 sign) {
  const double* means = arrays + kMeanCurve * kNodes + node;
  const Quintic mean = Quintic::from(means);
  const double direction = means[1] > means[0] ? 1.0 : -1.0;
  const F64 t = crossing_share(means, mean, direction, strike);
  const F64 call = Quintic::from(arrays + kCallCurve * kNodes + node).at(t);
  const F64 put = Quintic::from(arrays + kPutCurve * kNodes + node).at(t);
  const F64 variance = variance_after(arrays + kVariances * kNodes, node, t);
  const F64 density = bell(kNodeGap * (t + (double)(node - kCentreNode))) / kRootTwoPi;
  const F64 by_strike = density / (larger(magnitude(mean.slope(t)) / kNodeGap, root(variance)) + 1e-100);
  const double* doubts = arrays + kDoubts * kNodes;  // by now, each is the sum up to its node
  const int last = node + 1 + kErrorReach < kNodes ? node + 1 + kErrorReach : kNodes - 1;
  const double doubt = doubts[last] - (node > kErrorReach ? doubts[node - kErrorReach - 1] : 0.0);
  return {direction * (sign > 0.0 ? call : put) + 0.5 * variance * by_strike,
          doubt + 2.0 * density * magnitude(mean.at(t) - strike)};
}

GA_FN MappedRow row_at(const MappedJob& job, i64 row_number, i64 point) {
  return {job, row_number * job.width, job.centres + (row_number * job.points + point) * job.width,
          (int)job.counts[row_number]};
}

// Completes the arrays, given the row's `mean`. Returns the error that every strike shares.
GA_FN double tabulate_row(const MappedRow& row, double mean, double* space, double* by_term) {
  double* const terms = space + kNodeArrays * kNodes + 8;  // `finish_errors` reads one past its arrays
  if (team_rank() == 0) space[kNodeArrays * kNodes] = 0.0;
  GA_ACROSS_TEAM(node, kNodes) fill_nodes(row, node, space, terms + team_rank(), by_term);
  team_meet();
  const double shared = finish_errors(space);
  team_meet();
  double *means = space + kMeanCurve * kNodes, *calls = space + kCallCurve * kNodes, *puts = space + kPutCurve * kNodes;
  if (team_rank() == 0) {
    GA_ROLLED
    for (int node = 1; node < kNodes; ++node) space[kDoubts * kNodes + node] += space[kDoubts * kNodes + node - 1];
    integrate_curve(calls, kNodes - 1, 0.0);
    integrate_curve(puts, 0, 0.0);
    integrate_curve(means, kCentreNode, mean - calls[kCentreNode] + puts[kCentreNode]);  // by parity
  }
  team_meet();
  return shared;
}

// Values one row's cells at one point. `space` holds `MappedJob.space()` numbers.
GA_FN void value_mapped_row(const MappedJob& job, i64 row_number, i64 point, double* space) {
  const MappedRow row = row_at(job, row_number, point);
  const double mean = row.mean(), shared = tabulate_row(row, mean, space, nullptr);
  const double* means = space + kMeanCurve * kNodes;
  const i64 first_cell = job.row_cells[row_number], output = point * job.row_cells[job.rows] + first_cell;
  const int cells = (int)(job.row_cells[row_number + 1] - first_cell);
  GA_ACROSS_TEAM(cell, cells) {
    const int count = cells - cell;
    const F64 sign = load_first(job.signs + first_cell + cell, count);
    const F64 strike = sign != 0.0 ? load_first(job.strikes + first_cell + cell, count) : splat(1e300);
    const F64 far_mean = sign > 0.0 ? splat(means[0]) : splat(means[kNodes - 1]);
    F64 value = (far_mean > strike) == (sign > 0.0) ? sign * (mean - strike) : F64{};
    F64 error = splat(shared);
    GA_ROLLED
    for (int node = 0; node < kNodes - 1; ++node) {
      const Mask crosses = (means[node] > strike) != (means[node + 1] > strike);
      if (!any(crosses)) continue;
      const ValueAndError gain = at_crossing(space, node, strike, sign);
      value += crosses ? gain.value : F64{};
      error += crosses ? gain.error : F64{};
    }
    store_first(job.results + output + cell, value + 0.0 * means[kCentreNode], count);  // a NaN stays a NaN
    store_first(job.results + job.points * job.row_cells[job.rows] + output + cell, error, count);
  }
  team_meet();  // the next row overwrites the arrays
}

}  // namespace ga

// The derivatives of the options of mapped_sums.h by each map's weights, with the drivers held.
// backends/reference/mapped_gradient.py is the same arithmetic in NumPy.
//
// The curves that a row tabulates are linear in the weights, and its variance is quadratic. So each weight has
// curves of its own, which are tabulated once for all of a row's strikes, and read where the mean crosses each.
// The first "weight" is a constant added to the whole sum. Lanes are weights, and no lane reads another's.
#pragma once
#include "mapped_sums.h"

namespace ga::by_weights {

constexpr int kWeights = kKnots + 1;
constexpr int kWeightLanes = 40;  // whole vectors
constexpr int kVarianceNodes = 6;
constexpr int kKeptCrossings = 128;  // of a row, for its later maps. Any more are found again

// A node has these for each weight: the derivatives of the mean's first three by u, of the variance, and of the
// values of the three curves.
enum WeightArray { kSlopes, kBends, kTwists, kWeightVariances, kMeans, kCalls, kPuts, kWeightArrays };
constexpr int kNodeStride = kWeightArrays * kWeightLanes;

// The arrays of the standard normal at the nodes.
enum NormalArray { kDensities, kChancesAbove, kChancesBelow, kNormalArrays };

GA_FN F64 entry(const double* at_node, WeightArray array) { return load(at_node + array * kWeightLanes); }

GA_FN void add_to(double* at_node, WeightArray array, F64 x) {
  store(at_node + array * kWeightLanes, entry(at_node, array) + x);
}

// Adds one term's bells at every node, for a vector of weights. Returns what each adds to the sum's mean.
GA_FN F64 add_bells(const MappedRow& row, int term, int weight, const double* by_term, double* table) {
  const MappedJob& job = row.job;
  const i64 at = row.first_term + term;
  const F64 knots = lane_numbers<F64>() + (double)(weight - 1);
  const F64 distances = job.units[at] * row.centres[term] - job.first_knot - job.knot_gap * knots;
  const double loading = job.loadings[at], width = job.widths[at], rate = job.units[at] / width;
  const F64 amount = knots < 0.0 ? F64{} : splat(job.amounts[at]);
  const F64 size = amount * (rate / kRootTwoPi), central_score = clamped(distances / width, -30.0, 30.0);
  const double gap = kNodeGap * rate * loading;
  const F64 narrowing = bell(splat(gap)), shrink = narrowing * narrowing, central_bell = bell(central_score);
  const double* variance_slopes = by_term + term * 3 * kNodes;
  GA_ROLLED
  for (int step = -1; step <= 1; step += 2) {
    F64 score = central_score, height = central_bell, ratio = narrowing * bounded_exp(-step * gap * score);
    GA_ROLLED
    for (int node = kCentreNode; node >= 0 && node < kNodes; node += step) {
      if (node != kCentreNode || step > 0) {
        const F64 first = size * height, second = -rate * score * first;
        const F64 third = rate * rate * (score * score - 1.0) * first;
        double* const at_node = table + node * kNodeStride;
        add_to(at_node, kSlopes, loading * first);
        add_to(at_node, kBends, loading * loading * second);
        add_to(at_node, kTwists, loading * loading * loading * third);
        add_to(at_node, kWeightVariances, variance_slopes[node] * first + variance_slopes[kNodes + node] * second +
                                              variance_slopes[2 * kNodes + node] * third);
      }
      score += step * gap;
      height = larger(height * ratio, splat(1e-200));  // an underflow is slow
      ratio *= shrink;
    }
  }
  const double moved = job.units[at] * loading;
  return amount * chance_below(distances / scalar_root(width * width + moved * moved));
}

// As `integrate_curve`, for a vector of weights, with the curves' derivatives as `fill_nodes` has them.
GA_FN void integrate_weights(double* table, const double* normals, WeightArray curve, int start, F64 value) {
  const double* chances = normals + (curve == kCalls ? kChancesAbove : kChancesBelow) * kNodes;
  GA_ROLLED
  for (int step = -1; step <= 1; step += 2) {
    F64 total = value, last_share{}, last_bend{};
    GA_ROLLED
    for (int node = start; node >= 0 && node < kNodes; node += step) {
      double* const at_node = table + node * kNodeStride;
      const double chance = curve == kMeans ? 1.0 : curve == kCalls ? -chances[node] : chances[node];
      const double density = curve == kMeans ? 0.0 : normals[kDensities * kNodes + node];
      const F64 first = entry(at_node, kSlopes), second = entry(at_node, kBends);
      const F64 curl = (2.0 * second - kNodeGap * (node - kCentreNode) * first) * density;
      const F64 third = entry(at_node, kTwists) * chance + curl;
      const F64 share = kNodeGap / 2 * chance * first + kNodeGap * kNodeGap * kNodeGap / 120 * third;
      const F64 bend = kNodeGap * kNodeGap / 10 * (second * chance + first * density);
      if (node != start) total += (double)step * (last_share + share) + (last_bend - bend);
      store(at_node + curve * kWeightLanes, total);
      last_share = share;
      last_bend = bend;
    }
  }
}

// Fills the table for a vector of one map's weights, and their `means`.
GA_FN void tabulate_weights(const MappedRow& row, i64 map, int weight, const double* by_term, const double* normals,
                            double* table, double* means) {
  GA_ROLLED
  for (int node = 0; node < kNodes; ++node) {
    GA_UNROLL
    for (int array = 0; array < kMeans; ++array) store(table + node * kNodeStride + array * kWeightLanes, F64{});
  }
  F64 mean = lane_numbers<F64>() + (double)weight > 0.0 ? F64{} : splat(1.0);
  GA_ROLLED
  for (int term = 0; term < row.count; ++term)
    if (row.job.maps[row.first_term + term] == map) mean += add_bells(row, term, weight, by_term, table);
  store(means, mean);
  integrate_weights(table, normals, kCalls, kNodes - 1, F64{});
  integrate_weights(table, normals, kPuts, 0, F64{});
  const double* centre = table + kCentreNode * kNodeStride;
  integrate_weights(table, normals, kMeans, kCentreNode, mean - entry(centre, kCalls) + entry(centre, kPuts));
}

// What a `Quintic`'s value and slope take from the value, the slope and the bend at one of its ends.
struct EndShares {
  double in_value[3], in_slope[3];

  // At a distance from that end, towards the next node or the one before.
  static GA_FN EndShares at(double x, double towards) {
    const double rest = 1 - x, square = rest * rest, cube = square * rest;
    return {{cube * (1 + x * (3 + 6 * x)), towards * cube * x * (1 + 3 * x), cube * x * x / 2},
            {-towards * 30 * square * x * x, square * (1 + x * (2 - 15 * x)), towards * square * x * (1 - 2.5 * x)}};
  }
};

// The share of the node at this offset in `variance_after`.
GA_FN double variance_share(int node, int offset, double t) {
  if (node < 2 || node > kNodes - 4) return offset == 0 ? 1 - t : offset == 1 ? t : 0.0;
  double product = 1.0, scale = 1.0;
  GA_UNROLL
  for (int other = -2; other < kVarianceNodes - 2; ++other) {
    if (other == offset) continue;
    product *= t - other;
    scale *= offset - other;
  }
  return product * (1 / scale);
}

// The derivatives of what `at_crossing` gains, by the arrays at the two ends and by the nearest variances.
struct CrossingSlopes {
  double by_option[2], by_mean[2], by_slope[2], by_bend[2], by_variance[kVarianceNodes];
};

GA_FN void find_slopes(const double* arrays, const double* normals, int node, double strike, bool call,
                       CrossingSlopes& slopes) {
  constexpr double kStep = 1e-4;
  const double *means = arrays + kMeanCurve * kNodes + node, *variances = arrays + kVariances * kNodes;
  const Quintic mean = Quintic::from(means);
  const double direction = means[1] > means[0] ? 1.0 : -1.0;
  const F64 share = crossing_share(means, mean, direction, splat(strike));
  const double t = first_lane(share), u = kNodeGap * (t + (node - kCentreNode));
  const double slope = first_lane(mean.slope(share)), variance = first_lane(variance_after(variances, node, share));
  const double variance_slope =
      first_lane(variance_after(variances, node, share + kStep) - variance_after(variances, node, share - kStep)) /
      (2 * kStep);

  // The gain's derivatives by the variance, by the mean's slope, and through the crossing's move by the mean.
  const double steepness = direction * slope / kNodeGap, deviation = scalar_root(variance);
  const bool steep = steepness > deviation;
  const double by_strike = first_lane(bell(splat(u))) / kRootTwoPi / ((steep ? steepness : deviation) + 1e-100);
  const double correction = variance * by_strike / 2;
  const double by_variance = steep ? by_strike / 2 : by_strike / 4, by_slope = steep ? -correction / slope : 0.0;
  const Quintic option = Quintic::from(arrays + (call ? kCallCurve : kPutCurve) * kNodes + node);
  const double by_share = first_lane(direction * option.slope(share) + by_slope * mean.bend(share)) +
                          by_variance * variance_slope - kNodeGap * u * correction;
  const double by_mean = -by_share / slope;

  GA_ROLLED
  for (int end = 0; end < 2; ++end) {
    const EndShares shares = EndShares::at(end ? 1 - t : t, end ? -1.0 : 1.0);
    const double* normal = normals + node + end;
    const double chance = call ? -normal[kChancesAbove * kNodes] : normal[kChancesBelow * kNodes];
    const double by_value = direction * chance + by_mean;
    const double lean = kNodeGap * direction * normal[kDensities * kNodes] * shares.in_value[2];
    slopes.by_option[end] = direction * shares.in_value[0];
    slopes.by_mean[end] = by_mean * shares.in_value[0] + by_slope * shares.in_slope[0];
    slopes.by_slope[end] = kNodeGap * (by_value * shares.in_value[1] + by_slope * shares.in_slope[1] + lean);
    slopes.by_bend[end] = kNodeGap * kNodeGap * (by_value * shares.in_value[2] + by_slope * shares.in_slope[2]);
  }
  GA_UNROLL
  for (int near = 0; near < kVarianceNodes; ++near)
    slopes.by_variance[near] = by_variance * variance_share(node, near - 2, t);
}

// For a vector of weights.
GA_FN F64 crossing_gain(const double* table, int node, bool call, const CrossingSlopes& slopes) {
  F64 of_curves{}, of_variance{};
  GA_UNROLL
  for (int end = 0; end < 2; ++end) {
    const double* at_node = table + (node + end) * kNodeStride;
    of_curves += slopes.by_option[end] * entry(at_node, call ? kCalls : kPuts) +
                 slopes.by_mean[end] * entry(at_node, kMeans) + slopes.by_slope[end] * entry(at_node, kSlopes) +
                 slopes.by_bend[end] * entry(at_node, kBends);
  }
  GA_UNROLL
  for (int near = 0; near < kVarianceNodes; ++near) {
    const int other = node + near - 2;
    if (other >= 0 && other < kNodes)
      of_variance += slopes.by_variance[near] * entry(table + other * kNodeStride, kWeightVariances);
  }
  return of_curves + of_variance;
}

// The first node from this one on after which the mean crosses a strike, or else the last node.
GA_FN int next_crossing(const double* means, bool rising, int node, double strike) {
  if (rising && node > 0) return kNodes - 1;
  if (rising) {
    GA_UNROLL
    for (int step = kNodes / 2; step > 0; step /= 2) node += means[node + step] > strike ? 0 : step;
    return means[0] > strike ? kNodes - 1 : node;
  }
  GA_ROLLED
  while (node < kNodes - 1 && (means[node] > strike) == (means[node + 1] > strike)) ++node;
  return node;
}

// Fills one row's results at one point, for the maps that its line of `row_maps` lists. The first is no padding.
// `space` holds `MappedJob.space()` numbers.
GA_FN void differentiate_row(const MappedJob& job, const i64* row_maps, i64 slots, i64 row_number, i64 point,
                             double* space) {
  const MappedRow row = row_at(job, row_number, point);
  double* const normals = space;
  double* const weight_means = normals + kNormalArrays * kNodes;
  double* const line = weight_means + kWeightLanes;
  double* const table = line + kWeightLanes;
  double* const by_term = table + kNodes * kNodeStride;
  CrossingSlopes* const kept = (CrossingSlopes*)(by_term + 3 * kNodes * job.width);
  double* const arrays = (double*)(kept + kKeptCrossings);
  GA_ACROSS_TEAM(node, kNodes) {
    const F64 u = kNodeGap * (lane_numbers<F64>() + (double)(node - kCentreNode));
    store(normals + kDensities * kNodes + node, bell(u) / kRootTwoPi);
    store(normals + kChancesAbove * kNodes + node, chance_below(-u));
    store(normals + kChancesBelow * kNodes + node, chance_below(u));
  }
  tabulate_row(row, row.mean(), arrays, by_term);

  const double* means = arrays + kMeanCurve * kNodes;
  bool rising = true;
  GA_ROLLED
  for (int node = 0; node < kNodes - 1; ++node) rising &= means[node] <= means[node + 1];
  GA_ROLLED
  for (i64 slot = 0; slot < slots; ++slot) {
    const i64 map = row_maps[row_number * slots + slot];
    if (map >= 0) {
      GA_ACROSS_TEAM(weight, kWeights)
        tabulate_weights(row, map, weight, by_term, normals, table + weight, weight_means + weight);
    }
    int crossings = 0;
    GA_ROLLED
    for (i64 cell = job.row_cells[row_number]; cell < job.row_cells[row_number + 1]; ++cell) {
      const double strike = job.strikes[cell], sign = job.signs[cell];
      const bool call = sign > 0.0, exercised = (means[call ? 0 : kNodes - 1] > strike) == call;
      const double far_share = (exercised ? sign : 0.0) + 0.0 * means[kCentreNode];  // a NaN stays a NaN
      GA_ACROSS_TEAM(weight, kWeights) store(line + weight, map < 0 ? F64{} : far_share * load(weight_means + weight));
      GA_ROLLED
      for (int node = next_crossing(means, rising, 0, strike); map >= 0 && node < kNodes - 1;
           node = next_crossing(means, rising, node + 1, strike)) {
        const bool has_place = crossings < kKeptCrossings - 1;
        CrossingSlopes& slopes = kept[has_place ? crossings++ : kKeptCrossings - 1];
        if (slot == 0 || !has_place) {
          team_meet();  // no thread is still reading the last place
          if (team_rank() == 0) find_slopes(arrays, normals, node, strike, call, slopes);
          team_meet();
        }
        GA_ACROSS_TEAM(weight, kWeights)
          store(line + weight, load(line + weight) + crossing_gain(table + weight, node, call, slopes));
      }
      double* const results = job.results + ((point * job.row_cells[job.rows] + cell) * slots + slot) * kWeights;
      GA_ROLLED
      for (int weight = team_rank(); weight < kWeights; weight += kTeamThreads) results[weight] = line[weight];
    }
  }
  team_meet();  // the next row overwrites the arrays
}

}  // namespace ga::by_weights

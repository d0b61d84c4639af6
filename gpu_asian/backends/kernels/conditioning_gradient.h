// The gradient of an option on a lognormal sum, by the rule that conditioning.h valued it on.
// backends/reference/conditioning_gradient.py is the same arithmetic in NumPy, and docs/methods.md has the
// formulas. Roots are found with a lane for each node. After that, lanes are terms.
//
// With T the terms and S their sum, amount[i] dV/d amount[i] is the mean of T[i] where the option is
// exercised, and dV/d covariance[i][j] is half the mean of T[i] T[j] delta(S - strike). Both are expanded to
// second order in the residual, as the value is. The sum must rise along the first factor: the caller checks
// that the gradient gives the value back.
#pragma once
#include "conditioning.h"

namespace ga {

constexpr int kSlots = 3;  // nodes that share one pass over the matrices

// The arrays with an entry for each term, in each slot.
enum SlotColumn {
  kMeans,         // of the terms, given the node
  kAtRoot,        // the terms
  kRates,         // their derivatives along the first factor
  kShared,        // each one's covariance with the sum under the residual, over the term itself
  kSharedRates,   // its derivative along the first factor
  kLevelParts,    // these three and the terms make up the node's part of the matrix; see `add_slot`
  kSlopeParts,
  kCentredRates,
  kSlotColumns
};

// What the gradient needs besides a `Sum`. Matrices are stored in panels, as its covariance is.
struct GradientSpace {
  double* space;
  int count, padded;

  GA_FN double* column(SlotColumn which, int slot) const { return space + (which * kSlots + slot) * padded; }
  GA_FN double* by_log_amount() const { return column(kSlotColumns, 0); }
  GA_FN double* residuals(int term) const {
    return by_log_amount() + padded + (term - term % kPanel) * count + term % kPanel;
  }
  GA_FN double* densities(int term) const { return residuals(term) + padded * count; }
  // A number for each lane of the nodes in hand, and then one for each slot.
  GA_FN double* roots() const { return densities(padded); }
  GA_FN double* weights() const { return roots() + kTeamLanes + kSlots; }
};

GA_FN GradientSpace gradient_space(Sum sum) { return {sum.residuals(sum.padded), sum.count, sum.padded}; }

// Clears the totals, and fills the terms' whole covariance under the residual.
GA_SHARED_FN void start_gradient(Sum sum, int given) {
  const GradientSpace own = gradient_space(sum);
  team_meet();
  GA_ACROSS_TEAM(i, sum.padded) {
    store(own.by_log_amount() + i, F64{});
    const double* const panel = sum.covariances(i);
    GA_ROLLED for (int j = 0; j < sum.count; ++j) {
      F64 left = load(panel + j * kPanel);
      GA_ROLLED for (int factor = 0; factor <= given; ++factor)
        left -= load(sum.loadings(factor) + i) * sum.loadings(factor)[j];
      const bool small = !any(magnitude(left) >= kSmallVariance);
      store(own.residuals(i) + j * kPanel, small ? left * factorial_series<1, 1, 7>(left) : exponential(left) - 1.0);
      store(own.densities(i) + j * kPanel, F64{});
    }
  }
  team_meet();
}

// Puts the node in one lane of the tables into a slot. With no lane, the slot counts for nothing.
GA_SHARED_FN void fill_slot(Sum sum, int slot, int lane, double reach) {
  const GradientSpace own = gradient_space(sum);
  const double z = lane < 0 ? reach : own.roots()[lane];
  const bool crosses = -reach < z && z < reach;
  const double* const centres = sum.table(kCentres) - team_rank();
  const double* const terms = sum.table(kTerms) - team_rank();
  team_meet();
  for (int i = team_rank(); i < sum.padded; i += kTeamThreads) {
    const bool real = lane >= 0 && i < sum.count;
    const double term = real && crosses ? terms[i * kTeamLanes + lane] : 0.0;
    own.column(kMeans, slot)[i] = real ? centres[i * kTeamLanes + lane] * sum.column(kLifts)[i] : 0.0;
    own.column(kAtRoot, slot)[i] = term;
    own.column(kRates, slot)[i] = term * sum.loadings(0)[i];
  }
  if (team_rank() == 0) {
    own.roots()[kTeamLanes + slot] = z;
    own.weights()[kTeamLanes + slot] = lane < 0 ? 0.0 : own.weights()[lane];
  }
  team_meet();
}

// Fills the two columns of what the terms share with the sum.
GA_SHARED_FN void share_residuals(GradientSpace own) {
  GA_ACROSS_TEAM(i, own.padded) {
    const double* const panel = own.residuals(i);
    F64 shared[kSlots] = {}, shared_rates[kSlots] = {};
    GA_ROLLED for (int j = 0; j < own.count; ++j) {
      const F64 residual = load(panel + j * kPanel);
      GA_UNROLL
      for (int slot = 0; slot < kSlots; ++slot) {
        shared[slot] += residual * own.column(kAtRoot, slot)[j];
        shared_rates[slot] += residual * own.column(kRates, slot)[j];
      }
    }
    GA_UNROLL
    for (int slot = 0; slot < kSlots; ++slot) {
      store(own.column(kShared, slot) + i, shared[slot]);
      store(own.column(kSharedRates, slot) + i, shared_rates[slot]);
    }
  }
}

// The first three derivatives of the sum's mean along the first factor, and the residual's variance with two.
struct RootShape {
  double slope, second, third;
  double variance, variance_slope, variance_bend;
};

GA_FN RootShape shape_at_root(Sum sum, int slot) {
  const GradientSpace own = gradient_space(sum);
  F64 slope{}, second{}, third{}, variance{}, variance_slope{}, variance_bend{};
  GA_ACROSS_TEAM(i, sum.padded) {
    const F64 loading = load(sum.loadings(0) + i), rate = load(own.column(kRates, slot) + i);
    const F64 shared = load(own.column(kShared, slot) + i);
    slope += rate;
    second += rate * loading;
    third += rate * loading * loading;
    variance += load(own.column(kAtRoot, slot) + i) * shared;
    variance_slope += rate * shared;
    variance_bend += rate * (loading * shared + load(own.column(kSharedRates, slot) + i));
  }
  return {team_sum(slope),    team_sum(second),               team_sum(third),
          team_sum(variance), 2.0 * team_sum(variance_slope), 2.0 * team_sum(variance_bend)};
}

// Adds a slot's node to the derivatives by amount, and returns its part of the chance of exercise. With
// m = loading - z / 2, its part of the matrix is T[i] T[j] (a[i] + a[j] + b[i] m[j] + b[j] m[i]).
GA_SHARED_FN double add_slot(Sum sum, int slot, double side) {
  const GradientSpace own = gradient_space(sum);
  const double z = own.roots()[kTeamLanes + slot], weight = own.weights()[kTeamLanes + slot];
  const RootShape at = shape_at_root(sum, slot);
  const bool crosses = at.slope != 0.0;
  const F64 bell = crosses ? exponential(splat(z * z * -0.5)) : F64{};
  const double over_slope = crosses ? 1.0 / at.slope : 0.0, bend = at.second * over_slope;
  const double density = weight * first_lane(bell) * kNormalPeak * over_slope;
  const double scale = 0.5 * over_slope * over_slope;
  const double square = at.variance * scale, linear = (2.0 * at.variance_slope - 3.0 * bend * at.variance) * scale;
  const double constant = (at.variance_bend - 3.0 * bend * at.variance_slope) * scale +
                          (3.0 * bend * bend - at.third * over_slope - 1.0) * square;
  const double drift = (at.variance_slope - at.variance * (z + bend)) * 0.5 * over_slope;
  GA_ACROSS_TEAM(i, sum.padded) {
    const F64 loading = load(sum.loadings(0) + i), term = load(own.column(kAtRoot, slot) + i);
    const F64 shared = load(own.column(kShared, slot) + i), centred = loading - 0.5 * z;
    const F64 exercised = share_within(load(own.column(kMeans, slot) + i), term * bell, (loading - z) * side);
    const F64 correction = term * (shared - drift - loading * (at.variance * 0.5 * over_slope));
    double* const total = own.by_log_amount() + i;
    store(total, load(total) + exercised * (weight * side) + correction * density);
    const F64 level = (centred * square + linear) * centred + 0.5 * (1.0 + constant) -
                      (shared * (centred - bend) + load(own.column(kSharedRates, slot) + i)) * over_slope;
    store(own.column(kLevelParts, slot) + i, term * level * density);
    store(own.column(kSlopeParts, slot) + i, term * (centred * square - shared * over_slope) * density);
    store(own.column(kCentredRates, slot) + i, term * centred);
  }
  return weight * side * first_lane(share_within(splat(1.0), bell, splat(z * -side))) - density * drift;
}

// Adds the slots' parts to one half of the matrix, which with its mirror image makes the whole.
GA_SHARED_FN void add_densities(GradientSpace own) {
  team_meet();
  GA_ACROSS_TEAM(i, own.padded) {
    F64 levels[kSlots], slopes[kSlots];
    GA_UNROLL
    for (int slot = 0; slot < kSlots; ++slot) {
      levels[slot] = load(own.column(kLevelParts, slot) + i);
      slopes[slot] = load(own.column(kSlopeParts, slot) + i);
    }
    double* const panel = own.densities(i);
    GA_ROLLED for (int j = 0; j < own.count; ++j) {
      F64 total = load(panel + j * kPanel);
      GA_UNROLL
      for (int slot = 0; slot < kSlots; ++slot) {
        total += levels[slot] * own.column(kAtRoot, slot)[j];
        total += slopes[slot] * own.column(kCentredRates, slot)[j];
      }
      store(panel + j * kPanel, total);
    }
  }
}

// Finds the roots at the nodes from `first` on. Where there is none, it takes the end of z that is nearer.
GA_SHARED_FN void find_roots(const Notes& notes, RuleShape shape, const double* gauss, int first, double strike) {
  const Sum sum = notes.split.sum;
  const GradientSpace own = gradient_space(sum);
  double* const points = sum.space - kMostFactors * kTeamLanes + team_rank();
  team_meet();
  store(own.weights() + team_rank(), place_nodes(notes, shape, gauss, first + team_rank(), points));
  const Outline outline = set_centres(sum, points, shape.factors);
  const Mask above = outline.low_end > strike, crosses = !above & (outline.high_end > strike);
  const F64 reach = splat(notes.split.reach);
  F64 z = above ? -reach : reach;
  if (any(crosses)) z = crosses ? solve<false>(sum, strike, -reach, reach, crosses, crosses) : z;
  store(own.roots() + team_rank(), z);
  team_meet();
}

// Writes a cell's line of `Backend.condition_gradient` (interface.py), but for its first number.
GA_SHARED_FN void write_gradient(Sum sum, i64 width, bool matrix, double* line) {
  const GradientSpace own = gradient_space(sum);
  double* const by_log_deviation = own.column(kShared, 0);
  GA_ACROSS_TEAM(i, sum.padded) {
    GA_ROLLED for (int j = 0; j < sum.count; ++j) {
      double* const half = own.densities(i) + j * kPanel;
      store(half, load(half) * (load(own.residuals(i) + j * kPanel) + 1.0));
    }
  }
  team_meet();
  // The covariance is symmetric, so a term takes its column of the half and its row alike.
  GA_ACROSS_TEAM(i, sum.padded) {
    F64 column{};
    GA_ROLLED for (int j = 0; j < sum.count; ++j)
      column += load(own.densities(i) + j * kPanel) * load(sum.covariances(i) + j * kPanel);
    store(by_log_deviation + i, column);
  }
  team_meet();
  GA_ROLLED for (int j = 0; j < width; ++j) {
    F64 row{};
    GA_ACROSS_TEAM(i, j < sum.count ? sum.padded : 0)
      row += load(own.densities(i) + j * kPanel) * load(sum.covariances(i) + j * kPanel);
    const double total = team_sum(row);
    if (team_rank() != 0) continue;
    line[1 + j] = j < sum.count ? own.by_log_amount()[j] : 0.0;
    line[1 + width + j] = j < sum.count ? by_log_deviation[j] + total : 0.0;
  }
  for (int i = team_rank(); matrix && i < width; i += kTeamThreads) {
    GA_ROLLED for (int j = 0; j < width; ++j) {
      const bool real = i < sum.count && j < sum.count;
      line[1 + (2 + i) * width + j] = real ? (own.densities(i)[j * kPanel] + own.densities(j)[i * kPanel]) * 0.5 : 0.0;
    }
  }
}

// In place of `CellValue`. The first number of the line is NaN if the rule cannot be repeated.
struct CellGradient {
  double* gradients;
  i64 line_length;

  GA_FN void operator()(const ConditioningJob& job, i64 cell, Notes& notes) const {
    Factorisation& split = notes.split;
    const Sum sum = split.sum;
    double* const line = gradients + cell * line_length;
    const RuleShape shape = choose_rule(notes, 0, kUsualAim, kSecondBudget, job.given_rules + cell * kRuleSize);
    const bool usable = split.first.usable && shape.factors >= 0;
    const double side = sums_call(job, cell, split.mean) ? 1.0 : -1.0;
    if (usable && split.prepared != shape.factors) prepare_residual(sum, shape.factors);
    if (usable) split.prepared = shape.factors;
    start_gradient(sum, shape.factors);
    double by_floor = usable ? 0.0 : 0.0 * infinity();
    GA_ROLLED for (int first = 0; usable && first < shape.nodes; first += kSlots) {
      GA_ROLLED for (int slot = 0, node = first; slot < kSlots; ++slot, ++node) {
        const bool real = node < shape.nodes;
        if (real && node % kTeamLanes == 0) find_roots(notes, shape, job.gauss, node, job.strikes[cell]);
        fill_slot(sum, slot, real ? node % kTeamLanes : -1, split.reach);
      }
      share_residuals(gradient_space(sum));
      GA_ROLLED for (int slot = 0; slot < kSlots; ++slot) by_floor += add_slot(sum, slot, side);
      add_densities(gradient_space(sum));
    }
    write_gradient(sum, job.width, line_length > 1 + 2 * job.width, line);
    if (team_rank() == 0) line[0] = by_floor;
    notes.work += 4.0 * work_of(shape.nodes + kTeamLanes, sum.count);
  }
};

}  // namespace ga

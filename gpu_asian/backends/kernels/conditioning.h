// Options on sums of lognormal terms of either sign, with any covariance, after Choi (2018), "Sum of all
// Black-Scholes-Merton models". docs/methods.md describes the method, and
// backends/reference/conditioning.py is the same arithmetic in NumPy.
//
// A team values one cell at a time, so no cell's arithmetic depends on another's. This file chooses a rule
// of quadrature for the factors after the first, and refines it.
#pragma once
#include "exercise.h"

namespace ga {

// A `ConditioningJob` and its `Conditioned` (interface.py).
struct ConditioningJob {
  const double* amounts;
  const i64* counts;
  const double* covariances;
  const i64* groups;
  const i64* row_cells;
  const double* strikes;
  const double* vols;
  const double* aims;
  const i64* given_rules;  // or null
  const double* gauss;     // `gauss_rules` (hermite.py)
  double* time_values;
  double* errors;
  i64* rules;
  i64 rows, width, vol_columns;
};

// A rule holds every discrete choice: whether the call is summed, the `Direction`, and each factor's nodes.
enum RuleEntry { kSumsCall, kDirection, kNodeCounts, kRuleSize = kNodeCounts + kMostFactors };

constexpr int kMostGauss = 24;      // nodes on one factor; more are evenly spaced
constexpr double kEvenReach = 7.5;  // deviations; the normal law has 6e-14 beyond
constexpr int kLevels = 10;
constexpr double kNodeGrowth = 1.45;       // from one level to the next
constexpr double kResidualCut = 6.0;       // likewise, of the error that the residual may leave
constexpr double kNegligibleRatio = 3e-5;  // to the first factor; well over what rounding leaves
// Where the sum turns back, the value has a cusp at the nodes where two roots meet, and rules converge
// erratically. So they start finer, and the error has a floor. Both were fitted to strikes near a turning point.
constexpr double kLeastTurningNodes = 36.0, kTurningError = 3e-7;
constexpr double kMostSwing = 1e-6;        // see `take_in`; larger gaps were never seen to mislead
constexpr double kMeanRounding = 1e-13;    // so that every backend sums the call at a strike on the mean
constexpr double kFirstBudget = 6e5, kSecondBudget = 2.4e6;  // nodes times terms, in one rule
constexpr double kUsualAim = 8e-8;  // CONDITIONING_AIM
constexpr double kUsableError = 2e-5;
constexpr int kFixedSpace = 3072;  // numbers of the workspace, before a sum's arrays

struct FactorNotes {
  double effect;
  double peak;      // its largest loading
  double log_gain;  // what each node takes from the log of the error
  double most_nodes, three_node_error;
};

// A sum's factors, as far as some rule has needed them.
struct Factorisation {
  Sum sum;
  FirstFactor first;
  double reach, mean;
  int known;     // factors after the first
  int prepared;  // how many of them the residual leaves out, or -1
  FactorNotes factors[kMostFactors];
};

struct RuleShape {
  int factors;  // or -1 if the budget is spent
  int nodes;
  double unseen;  // the error of the factors that have three nodes
};

// How far a cell's refinement has come.
struct Refinement {
  RuleShape shape;
  double value, gap, error;  // `gap` is the distance from the value before
  double aim;
};

// What each thread keeps for itself. It is in the workspace, as a card has too few registers for it.
struct Notes {
  Factorisation split;
  int node_counts[kMostFactors];
  Refinement state;
  double work;  // since the call began, in terms at nodes
};
static_assert(kMostFactors * kTeamLanes + kTeamThreads * sizeof(Notes) / sizeof(double) <= kFixedSpace, "no room");

GA_FN double greater_of(double a, double b) { return a > b ? a : b; }
GA_FN double lesser_of(double a, double b) { return a < b ? a : b; }

// A whole number that is out by rounding stays as it is.
GA_FN double rounded_up(double x) { return (x + (0.5 - 1e-9) + kRounder) - kRounder; }

// Finds the next factor, and notes what the choice of its nodes needs. Each Gauss node is expected to
// multiply the error by `gain`, whose three parts are for a kink that the first factor smooths, for a curved
// boundary, and for the growth of a term. The constants were fitted to random sums.
GA_FN FactorNotes add_factor(Factorisation& split) {
  const double effect = set_next_factor(split.sum, ++split.known);
  const double peak = largest_magnitude(split.sum, split.sum.loadings(split.known));
  const double ratio = scalar_root(greater_of(effect, 0.0)) / split.first.slope, square = ratio * ratio;
  const double kink = square / (square + 1.0), bend = lesser_of(ratio / 5.0, 0.2);
  const double gain = greater_of(greater_of(kink, bend), greater_of(peak * peak / (peak * peak + 4.0), 1e-9));
  const double even_nodes = 1.9 * (kEvenReach + peak) * scalar_root(1.0 + square);
  return {effect, peak, first_lane(minus_log(splat(gain))), greater_of(even_nodes, kMostGauss),
          split.first.slope * greater_of(0.05 * square * ratio, 2.0 * gain * gain * gain)};
}

// Sets the node counts for a level of refinement, or copies those of `repeated`, and finds their factors.
//
// A factor is integrated while the residual's third-order term, slope * ratio^3, could matter. A strong one
// gains nodes at each level. A weak one keeps to three or four, and since no comparison of rules then shows
// its error, the shape carries a prediction of it.
GA_FN RuleShape choose_rule(Notes& notes, int level, double aim, double budget, const i64* repeated) {
  Factorisation& split = notes.split;
  double growth = 1.0 / kNodeGrowth, allowed = 2.0 * aim * kResidualCut;
  for (int i = 0; i < level; ++i) {
    growth *= kNodeGrowth;
    allowed *= 1.0 / kResidualCut;
  }
  const double slope = split.first.slope, log_needed = first_lane(minus_log(splat(aim / (4.0 * slope + kTiny))));
  double effects = split.first.effects;
  RuleShape shape = {0, 1, 0.0};
  for (int k = 0; k < kMostFactors; ++k) {
    const double left = scalar_root(greater_of(effects, 0.0)) / (slope + kTiny);
    const bool matters = slope * left * left * left > allowed || (k == 0 && left > kNegligibleRatio);
    if (repeated ? repeated[kNodeCounts + k] <= 0 : !matters) break;
    if (k == split.known) split.factors[k] = add_factor(split);
    const FactorNotes& factor = split.factors[k];
    effects -= factor.effect;
    const double fewest = k == 0 && split.first.direction == kGradient ? kLeastTurningNodes : 0.0;
    const double wanted = greater_of(lesser_of(log_needed / factor.log_gain, factor.most_nodes), fewest);
    const bool strong = wanted > 3.0 || k == 0;
    double count = factor.three_node_error > allowed ? 4.0 : 3.0;
    if (strong) count = greater_of(rounded_up(greater_of(wanted, 3.0) * growth), 3.0);
    if (repeated) count = (double)repeated[kNodeCounts + k];
    if (!(count * shape.nodes * split.sum.count <= budget))
      return repeated || (strong && level > 2) ? RuleShape{-1, 0, 0.0} : shape;
    notes.node_counts[k] = (int)count;
    shape = {k + 1, shape.nodes * (int)count, shape.unseen + (count == 3.0 ? factor.three_node_error : 0.0)};
  }
  return shape;
}

// Fills `points` with the coordinates of a product rule's nodes, from node `first` on, and returns their
// weights. Lanes past the last node have no weight.
GA_FN F64 place_nodes(const Notes& notes, RuleShape shape, const double* gauss, int first, double* points) {
  const F64 nodes = lane_numbers<F64>() + (double)first;
  F64 weights = nodes < (double)shape.nodes ? splat(1.0) : F64{}, rest = nodes;
  for (int k = 0; k < shape.factors; ++k) {
    const int count = notes.node_counts[k];
    const F64 quotient = ((rest + 0.5) * (1.0 / count) - 0.5 + kRounder) - kRounder;
    const F64 index = rest - quotient * (double)count;
    rest = quotient;
    F64 point;
    if (count <= kMostGauss) {
      const double* const rule = gauss + (count - 1) * 2 * kMostGauss;
      point = gather(rule, index);
      weights *= gather(rule + kMostGauss, index);
    } else {
      const double reach = kEvenReach + notes.split.factors[k].peak, spacing = 2.0 * reach / (count - 1);
      point = index * spacing - reach;
      weights *= exponential(point * point * -0.5) * (spacing * kNormalPeak);
    }
    store(points + k * kTeamLanes, point);
  }
  return weights;
}

// The residual's variance costs as much as all the rest at about 200 terms.
GA_FN double work_of(int nodes, int terms) { return (double)nodes * terms * (1.0 + terms * (1.0 / 200)); }

struct Integral {
  double value, doubt;
};

GA_SHARED_FN Integral integrate(Notes& notes, RuleShape shape, const double* gauss, double strike, double side) {
  Factorisation& split = notes.split;
  if (split.prepared != shape.factors) prepare_residual(split.sum, shape.factors);
  split.prepared = shape.factors;
  notes.work += work_of(shape.nodes + kTeamLanes, split.sum.count);
  const Sum sum = split.sum;
  double* const points = sum.space - kMostFactors * kTeamLanes + team_rank();
  F64 value{}, doubt{};
  GA_ACROSS_TEAM(node, shape.nodes) {
    const F64 weights = place_nodes(notes, shape, gauss, node, points);
    const Valued at_nodes = conditional_value(sum, points, shape.factors, split.reach, strike, side);
    value += weights * at_nodes.value;
    doubt += weights * at_nodes.doubt;
  }
  return {team_sum(value), team_sum(doubt)};
}

GA_FN double infinity() { return first_lane(from_bits(U64{} + 0x7ff0000000000000ull)); }

// Takes in the next rule's result. An estimate of the error needs three rules, lest two agree by chance.
// Two will do where only one factor matters, and three nodes were expected to suffice for it. Evenly spaced
// nodes are for factors with a near kink, whose errors swing in sign, so there the earlier gap counts for more.
GA_FN void take_in(Notes& notes, Integral integral, double aim) {
  Refinement& state = notes.state;
  const double gap = greater_of(integral.value - state.value, state.value - integral.value);
  const int factors = state.shape.factors;
  const bool easy = factors == 0 || (factors == 1 && notes.split.factors[0].three_node_error <= aim);
  double earlier = state.gap / 8.0;
  if (factors > 0 && notes.node_counts[0] > kMostGauss) earlier += lesser_of(state.gap / 2.0, kMostSwing);
  if (easy && state.gap == infinity()) earlier = 16.0 * gap;
  state.error = earlier + 2.0 * gap + 3.0 * integral.doubt + state.shape.unseen + aim / 8.0;
  state.value = integral.value;
  state.gap = gap;
}

GA_FN bool sums_call(const ConditioningJob& job, i64 cell, double mean) {
  if (job.given_rules) return job.given_rules[cell * kRuleSize + kSumsCall] != 0;
  return job.strikes[cell] - mean >= -kMeanRounding;
}

// Values a cell by ever finer rules until it meets its aim or spends the budget, or by its given rule alone.
GA_FN void refine(const ConditioningJob& job, i64 cell, Notes& notes, double budget) {
  Refinement& state = notes.state;
  state = {{0, 0, 0.0}, infinity(), infinity(), infinity(), state.aim};
  for (int level = 0; level < kLevels && !(state.error <= state.aim); ++level) {
    const i64* const repeated = job.given_rules ? job.given_rules + cell * kRuleSize : nullptr;
    const RuleShape shape = choose_rule(notes, level, state.aim, budget, repeated);
    if (shape.factors < 0) return;
    // The same rule proves nothing by agreeing with itself.
    if (shape.factors > 0 && shape.factors == state.shape.factors && shape.nodes == state.shape.nodes) continue;
    state.shape = shape;
    for (int k = team_rank(); k < kMostFactors; k += kTeamThreads)
      job.rules[cell * kRuleSize + kNodeCounts + k] = k < shape.factors ? notes.node_counts[k] : 0;
    const double side = sums_call(job, cell, notes.split.mean) ? 1.0 : -1.0;
    take_in(notes, integrate(notes, shape, job.gauss, job.strikes[cell], side), state.aim);
    if (job.given_rules) {
      state.error = 0.0 * state.value;  // a NaN stays a NaN
      return;
    }
  }
}

// A fine aim can spend the budget on coarse levels, and so end worse than the usual one, which is then tried.
// A cell whose error is still too large to use gets the second budget.
enum Attempt { kFine, kUsual, kGenerous };

GA_FN void value_cell(const ConditioningJob& job, i64 cell, Notes& notes) {
  Refinement& state = notes.state;
  state = {{0, 0, 0.0}, 0.0, 0.0, infinity(), 0.0};
  for (int k = team_rank(); k < kMostFactors; k += kTeamThreads)
    job.rules[cell * kRuleSize + kNodeCounts + k] = 0;
  int attempt = job.given_rules ? kGenerous : job.aims[cell] < kUsualAim ? kFine : kUsual;
  for (; attempt <= kGenerous && notes.split.first.usable; ++attempt) {
    state.aim = attempt == kFine ? job.aims[cell] : greater_of(job.aims[cell], kUsualAim);
    refine(job, cell, notes, attempt == kGenerous ? kSecondBudget : kFirstBudget);
    if (state.error <= (attempt == kFine ? kUsualAim : greater_of(state.aim, kUsableError))) break;
  }
  if (team_rank() != 0) return;
  const bool call = sums_call(job, cell, notes.split.mean);
  const double moneyness = job.strikes[cell] - notes.split.mean;
  const double intrinsic = greater_of(call ? -moneyness : moneyness, 0.0);
  job.time_values[cell] = state.shape.nodes ? greater_of(0.0, state.value - intrinsic) : 0.0;
  const bool erratic = !job.given_rules && notes.split.first.direction == kGradient && state.shape.factors > 0;
  job.errors[cell] = state.error + (erratic ? kTurningError : 0.0);
  job.rules[cell * kRuleSize + kSumsCall] = call;
  job.rules[cell * kRuleSize + kDirection] = notes.split.first.direction;
}

// Starts on a cell's sum, with its first factor.
GA_FN void factorise(const ConditioningJob& job, i64 row, i64 cell, Direction direction, Notes& notes,
                     double* space) {
  const int count = (int)job.counts[row];
  const Sum sum = {space + kFixedSpace, count, (count + kPanel - 1) / kPanel * kPanel};
  Factorisation& split = notes.split;
  split.sum = sum;
  load_sum(sum, job.amounts + row * job.width, job.covariances + row * job.width * job.width, job.width,
           job.groups + row * job.width, job.vol_columns ? job.vols + cell * job.vol_columns : nullptr);
  split.first = set_first_factor(sum, direction);
  split.reach = prepare_exercise(sum);
  split.known = 0;
  split.prepared = -1;
  F64 amounts{};
  GA_ACROSS_TEAM(i, sum.padded) amounts += load(sum.column(kAmounts) + i);
  split.mean = team_sum(amounts);
  notes.work += work_of(4 * kTeamLanes, sum.count);
}

GA_FN i64 row_of_cell(const ConditioningJob& job, i64 cell) {
  i64 low = 0, high = job.rows;
  while (high - low > 1) {
    const i64 middle = (low + high) / 2;
    if (job.row_cells[middle] <= cell) {
      low = middle;
    } else {
      high = middle;
    }
  }
  return low;
}

struct CellValue {
  GA_FN void operator()(const ConditioningJob& job, i64 cell, Notes& notes) const { value_cell(job, cell, notes); }
};

// Works on cells from `first` on, until it reaches `last` or has done `most_work`, and returns the next cell.
// What a cell will cost is not known beforehand. `space` holds `ConditioningJob.space()` numbers.
template <class Task>
GA_FN i64 condition_cells(const ConditioningJob& job, Task task, i64 first, i64 last, double most_work,
                          double* space) {
  Notes& notes = reinterpret_cast<Notes*>(space)[team_rank()];
  notes.work = 0.0;
  i64 cell = first, row = row_of_cell(job, first);
  for (; cell < last && notes.work <= most_work; ++cell) {
    if (cell == job.row_cells[row + 1]) ++row;
    Direction direction = kUndecided;
    if (job.given_rules) direction = job.given_rules[cell * kRuleSize + kDirection] ? kGradient : kUnopposed;
    const bool same_sum = cell > first && cell > job.row_cells[row] && !job.vol_columns;
    if (!same_sum || (direction != kUndecided && direction != notes.split.first.direction))
      factorise(job, row, cell, direction, notes, space);
    if (cell + 1 == job.row_cells[row + 1] && cell + 1 < last)
      prefetch(job.covariances + (row + 1) * job.width * job.width, job.width * job.counts[row + 1]);
    task(job, cell, notes);
  }
  return cell;
}

}  // namespace ga

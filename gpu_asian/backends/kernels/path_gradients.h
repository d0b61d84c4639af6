// The pathwise gradient of each period's payment, for any stepper and any slopes, in one pass forward.
//
// Fixings that read the same quotes make a group. A path keeps a few sums for each group, and as each period
// closes, it multiplies them by that period's slopes. So the work does not depend on how many quotes there are.
// For a mapped group, the slope is also added to a histogram of the driver, from which the derivative by
// each of the map's weights follows. backends/reference/path_gradients.py is the same in NumPy.
#pragma once
#include "observed_paths.h"
#include "slopes.h"

namespace ga {

// One step's place in its group. Its move is the stepper's own measure of its driver.
template <class T>
struct alignas(16) Member {
  T group;          // or -1, if the step fixes no price
  T centre;         // of a lognormal price's move: the move at which its deviation does not matter
  T bins_per_move;  // in the group's histogram
  T mean_share;     // the same, times its share of the group's mean driver
  T lateness;       // from 0 at the group's first histogram to 1 at its second
  T day_start;      // the first step of its day
  T groups_so_far;  // to the end of its period
  T unused;
};

template <class T>
struct alignas(16) Group {
  T period;
  T form;            // as in `FactorStep`, and 0 for a price with no Gaussian driver
  T lateness;        // of its mean driver
  T averages_rates;  // 1 if it is of exchange rates whose average multiplies the period's sum
};

// A period's totals are its own tallies, and then those of each group up to its end, with any histograms.
// `kByFirstSum` is by the first period's sum, and `kByMemory` by the memory that its days leave.
enum OwnTally { kByFirstSum, kByMemory, kUnfitSlopes, kOwnTallies };
// `kBySecond` is by the log of a lognormal group's deviation, in units of the move; or else by 1 added to each X.
enum GroupTally { kByLogLevel, kBySecond, kGroupTallies };
constexpr int kBins = 40;
constexpr float kSlopeUnits = 0x1p32f;

// A `GradientJob` (path_gradients.py), with its tables in the precision to simulate in.
template <class T>
struct GradientJob {
  ObservedJob<T> paths;
  const Member<T>* members;
  const Group<T>* groups;
  int group_count;
  int histograms;  // for each group
};

// A sample's own numbers. A card's threads interleave theirs, so that a warp reads them together.
template <class T>
struct Scratch {
  Real<T>* start;
  int stride;

  GA_FN Real<T>& operator[](int line) const { return start[line * stride]; }
  GA_FN Scratch from(int line) const { return {start + line * stride, stride}; }
};

// Lines of scratch. A step has each twin's level, and the move. A group has each twin's two sums, and the
// mean driver. A period has each twin's derivative of the memory by its average.
constexpr int kStepLines = 3, kGroupLines = 5, kPeriodLines = 2;

template <class Stepper>
GA_FN auto move_of(const Stepper& stepper, int step, int) -> decltype(+stepper.driver_moves[0]) {
  return stepper.driver_moves[step];
}

template <class Stepper>
GA_FN float move_of(const Stepper&, int, long) {  // it has no Gaussian driver
  return 0.0f;
}

// Writes each step's lines.
template <template <class> class StepperOf, class T>
GA_FN void record_sample(const ObservedJob<T>& job, u32 sample, Scratch<T> steps) {
  using Stepper = StepperOf<T>;
  const Noise<T, true> noise(job.sequence, sample);
  Stepper stepper(job.steps, job.count);
  for (int first = 0; first < job.count; first += Stepper::kSteps) {
    Pair<T> levels[Stepper::kSteps];
    stepper.advance(first, noise, levels);
    GA_UNROLL
    for (int j = 0; j < Stepper::kSteps; ++j) {
      const Scratch<T> own = steps.from((first + j) * kStepLines);
      own[0] = levels[j][0];
      own[1] = levels[j][1];
      own[2] = Real<T>{} + move_of(stepper, j, 0);
    }
  }
}

// Takes slopes by averages and by days' prices to the totals of the period that is open.
// `Totals` has `add(line, amounts)`, and `add_between(line, places, amounts)`, which shares each lane's amount
// between the two lines on either side of `line + place`.
template <class T, class Totals>
struct SlopeTallies {
  const GradientJob<T>& job;
  Scratch<T> steps, groups;
  Totals totals;
  u32 point;
  int first_line = 0;
  Real<T> unfit{};

  GA_FN int lines_per_group() const { return kGroupTallies + job.histograms * kBins; }
  GA_FN int line_of(int group) const { return first_line + kOwnTallies + group * lines_per_group(); }

  GA_FN Real<T> in_units(Real<T> amounts) {
    const auto fits = amounts * amounts < T(0x1p20);  // NaN does not
    unfit = fits ? unfit : splat(T(1));
    return fits ? amounts * T(kSlopeUnits) : Real<T>{};
  }

  GA_FN void add(int line, Real<T> amounts) { totals.add(line, in_units(amounts)); }

  // Successive points take turns at the two histograms.
  GA_FN void add_to_histogram(int group, T lateness, Real<T> driver, Real<T> amounts) {
    const T turn = T((point * 0x9e3779b9u) >> 8) * T(0x1p-24);
    const int first_bin = line_of(group) + kGroupTallies + (lateness > turn ? kBins : 0);
    const Real<T> place = smaller(larger(driver + T(kBins - 1) / 2, Real<T>{}), splat(T(kBins - 1.001)));
    totals.add_between(first_bin, place, in_units(amounts));
  }

  GA_FN void add_group(int group, const Pair<T>& slopes) {
    const Group<T>& own = job.groups[group];
    const Scratch<T> sums = groups.from(group * kGroupLines);
    add(line_of(group) + kByLogLevel, slopes[0] * sums[0] + slopes[1] * sums[1]);
    if (own.form != T(2)) return add(line_of(group) + kBySecond, slopes[0] * sums[2] + slopes[1] * sums[3]);
    GA_UNROLL
    for (int twin = 0; twin < 2; ++twin)
      add_to_histogram(group, own.lateness, mirrored(sums[4], twin), slopes[twin] * sums[2 + twin]);
  }

  // `by_level` is the slope by the step's X.
  GA_FN void add_step(int step, int twin, Real<T> by_level) {
    const Member<T>& member = job.members[step];
    const int group = (int)member.group;
    const T form = job.groups[group].form;
    const Real<T> by_log = by_level * steps[step * kStepLines + twin];
    const Real<T> move = mirrored(steps[step * kStepLines + 2], twin);
    add(line_of(group) + kByLogLevel, by_log);
    if (form == T(2)) return add_to_histogram(group, member.lateness, member.bins_per_move * move, by_level);
    add(line_of(group) + kBySecond, form == T(1) ? by_log * (move - member.centre) : by_level);
  }

  // For the day that ends with this step. Any exchange rate is its first.
  GA_SHARED_FN void add_day(int last, int twin, Real<T> by_price) {
    const int first = (int)job.members[last].day_start;
    const bool converts = job.paths.fixings[first].sets_rate != T(0);
    const Real<T> rate = converts ? steps[first * kStepLines + twin] : splat(T(1));
    Real<T> by_rate{};
    GA_ROLLED
    for (int step = first + converts; step <= last; ++step) {
      const T share = job.paths.fixings[step].share;
      if (share == T(0)) continue;
      add_step(step, twin, share * by_price * rate);
      by_rate += share * by_price * steps[step * kStepLines + twin];
    }
    if (converts) add_step(first, twin, by_rate);
  }

  // Each lane's day ends with a step of its own, or is -1.
  GA_FN void add_days(Real<T> lasts, int twin, Real<T> by_price) {
    by_price = lasts < T(0) ? Real<T>{} : by_price;
    while (const u32 lanes = nonzero_lanes<T>(by_price)) {
      const T last = lane_of<T>(lasts, lowest_lane(lanes));
      add_day((int)last, twin, lasts == last ? by_price : Real<T>{});
      by_price = lasts == last ? Real<T>{} : by_price;
    }
  }

  // Adds to a group's sums. `by_levels` are the derivatives of the period's sum by the step's X.
  GA_FN void remember(int step, const Pair<T>& by_levels) {
    const Member<T>& member = job.members[step];
    const Scratch<T> own = steps.from(step * kStepLines), sums = groups.from((int)member.group * kGroupLines);
    const bool lognormal = job.groups[(int)member.group].form == T(1);
    const Real<T> move = own[2];
    GA_UNROLL
    for (int twin = 0; twin < 2; ++twin) {
      const Real<T> by_log = by_levels[twin] * own[twin];
      sums[twin] += by_log;
      sums[2 + twin] += lognormal ? by_log * (mirrored(move, twin) - member.centre) : by_levels[twin];
    }
    sums[4] += member.mean_share * move;
  }
};

// Follows a sample that `record_sample` has left at the start of `scratch`, and adds to the totals.
template <template <class> class SlopesOf, class T, class Totals>
GA_FN void differentiate_sample(const GradientJob<T>& job, u32 sample, Scratch<T> scratch, Totals totals) {
  using Slopes = SlopesOf<T>;
  const typename Slopes::Terms& terms = *reinterpret_cast<const typename Slopes::Terms*>(job.paths.terms);
  const Real<T> zero{}, one = splat(T(1));
  const Scratch<T> groups = scratch.from(job.paths.count * kStepLines);
  const Scratch<T> carried = groups.from(job.group_count * kGroupLines);
  GA_ROLLED
  for (int line = 0; line < job.group_count * kGroupLines; ++line) groups[line] = zero;
  SlopeTallies<T, Totals> tallies = {job, scratch, groups, totals, sample / kReplicates};
  Slopes slopes[2] = {Slopes(terms), Slopes(terms)};
  Pair<T> sums = {}, prices = {}, rates = {one, one}, mean_rates = {one, one};
  Pair<T> remembered_days = {-one, -one}, by_remembered = {};
  int period = 0, first_group = 0, rate_step = -1;

  GA_ROLLED
  for (int step = 0; step < job.paths.count; ++step) {
    const Fixing<T>& fixing = job.paths.fixings[step];
    if (job.members[step].group < T(0)) continue;
    const Pair<T> levels = {scratch[step * kStepLines], scratch[step * kStepLines + 1]};
    if (fixing.sets_rate != T(0)) {
      rate_step = step;
      rates[0] = levels[0];
      rates[1] = levels[1];
      continue;
    }
    const T weight = fixing.weight + fixing.rate_weight;  // a step is a price or a rate
    if constexpr (!Slopes::kPaysDays) {
      tallies.remember(step, {weight * rates[0], weight * rates[1]});
      if (rate_step >= 0) tallies.remember(rate_step, {weight * levels[0], weight * levels[1]});
    }
    GA_UNROLL
    for (int twin = 0; twin < 2; ++twin) {
      const Real<T> move = levels[twin] * rates[twin] - one;
      mean_rates[twin] += fixing.rate_weight * move;
      sums[twin] += fixing.weight * move;
      if constexpr (Slopes::kWatchesDays) {
        prices[twin] += fixing.share * move;
        if (fixing.day_weight == T(0)) continue;
        const T twin_weight = twin ? job.paths.twin_weight : T(1);
        const DaySlopes<T> day = slopes[twin].fix(terms, prices[twin] + fixing.day_price, fixing.day_weight);
        prices[twin] = zero;
        if constexpr (Slopes::kPaysDays) {
          tallies.add_day(step, twin, twin_weight * day.by_price);
          tallies.add_days(remembered_days[twin], twin, day.remembered * by_remembered[twin]);
          by_remembered[twin] = (one - day.remembered) * by_remembered[twin] + twin_weight * day.by_memory;
        }
        remembered_days[twin] = day.remembered > zero ? splat(T(step)) : remembered_days[twin];
      }
    }
    if (fixing.closes == T(0)) continue;

    const int last_group = (int)job.members[step].groups_so_far;
    Pair<T> by_average, by_memory, kept;
    GA_UNROLL
    for (int twin = 0; twin < 2; ++twin) {
      const T twin_weight = twin ? job.paths.twin_weight : T(1);
      const Real<T> sum = sums[twin] + fixing.period_sum;
      const PeriodSlopes<T> closing = slopes[twin].close(terms, sum * mean_rates[twin]);
      by_average[twin] = twin_weight * closing.by_average;
      by_memory[twin] = twin_weight * closing.by_memory;
      GA_ROLLED
      for (int group = first_group; group < last_group; ++group) {
        const Real<T> factor = job.groups[group].averages_rates != T(0) ? sum : mean_rates[twin];
        groups[group * kGroupLines + twin] *= factor;
        groups[group * kGroupLines + 2 + twin] *= factor;
      }
      if constexpr (Slopes::kWatchesDays)
        tallies.add_days(remembered_days[twin], twin, by_remembered[twin] + by_memory[twin]);
      carried[period * kPeriodLines + twin] = closing.carried;
      kept[twin] = closing.kept;
      sums[twin] = by_remembered[twin] = zero;
      mean_rates[twin] = one;
    }
    GA_ROLLED
    for (int group = 0; group < last_group; ++group) {
      const int own_period = (int)job.groups[group].period;
      Pair<T> by_sum;
      GA_UNROLL
      for (int twin = 0; twin < 2; ++twin) {
        const Real<T> through_memory = by_memory[twin] * carried[own_period * kPeriodLines + twin];
        by_sum[twin] = own_period == period ? by_average[twin] : through_memory;
      }
      if (!(nonzero_lanes<T>(by_sum[0]) | nonzero_lanes<T>(by_sum[1]))) continue;
      if (group == 0) tallies.add(tallies.first_line + kByFirstSum, by_sum[0] + by_sum[1]);
      tallies.add_group(group, by_sum);
    }
    GA_ROLLED
    for (int earlier = 0; earlier < period; ++earlier) {
      carried[earlier * kPeriodLines] *= kept[0];
      carried[earlier * kPeriodLines + 1] *= kept[1];
    }
    tallies.add(tallies.first_line + kByMemory, by_memory[0] + by_memory[1]);
    tallies.totals.add(tallies.first_line + kUnfitSlopes, tallies.unfit);
    tallies.first_line = tallies.line_of(last_group);
    first_group = last_group;
    ++period;
  }
}

}  // namespace ga

// Joins any stepper to any observer. backends/reference/observed_paths.py is the same in NumPy.
#pragma once
#include "observers.h"
#include "steppers.h"

namespace ga {

// What one step's price is to the trade. X is that price over its mean, times any daily exchange rate's.
template <class T>
struct alignas(16) Fixing {
  T weight, share;           // of X - 1, in the period's sum and in the day's price
  T day_price, day_weight;   // the price where every X is 1, and its weight; 0 unless this step ends a day
  T closes, period_sum;      // 1 if it ends a period, and that period's sum where every X is 1
  T sets_rate;               // 1 if the step is the exchange rate that the day's prices are converted at
  T rate_weight;             // of X - 1, in an average rate that multiplies the period's sum, over its mean
};

// What is added up for each period, in the order of `Tally` (observed.py). A plain call and the average are controls.
enum PeriodTally { kPaid, kAlive, kCall, kAverage, kUnfit, kPeriodTallies };
// Each path is rounded to an integer before it is added, so the totals do not depend on the order.
[[maybe_unused]] constexpr float kTallyUnits = 0x1p28f;

// An `ObservedJob` (observed.py), with its tables in the precision to simulate in.
template <class T>
struct ObservedJob {
  const T* steps;
  const Fixing<T>* fixings;
  const T* terms;
  Sequence<T> sequence;
  int count;
  T control_strike;
  T twin_weight;  // 0 leaves the antithetic twin out
};

// Runs one sample in each lane, and calls `add(tally, amounts)`, counting the tallies through all the periods.
template <template <class> class StepperOf, template <class> class ObserverOf, class T, class Add>
GA_FN void observe_sample(const ObservedJob<T>& job, u32 sample, Add add) {
  using Stepper = StepperOf<T>;
  using Observer = ObserverOf<T>;
  const typename Observer::Terms& terms = *reinterpret_cast<const typename Observer::Terms*>(job.terms);
  const Noise<T, true> noise(job.sequence, sample);
  const Real<T> zero{}, one = splat(T(1));
  Stepper stepper(job.steps, job.count);
  Observer observers[2] = {Observer(terms), Observer(terms)};
  Pair<T> sums = {}, prices = {}, rates = {one, one}, mean_rates = {one, one};
  int period = 0;

  for (int first = 0; first < job.count; first += Stepper::kSteps) {
    Pair<T> levels[Stepper::kSteps];
    stepper.advance(first, noise, levels);
    GA_UNROLL
    for (int j = 0; j < Stepper::kSteps; ++j) {
      const Fixing<T>& fixing = job.fixings[first + j];
      GA_UNROLL
      for (int twin = 0; twin < 2; ++twin) {
        Real<T> level = levels[j][twin];
        if constexpr (Stepper::kConverts) {
          mean_rates[twin] += fixing.rate_weight * (level - one);
          rates[twin] = fixing.sets_rate != T(0) ? level : rates[twin];
          level *= rates[twin];
        }
        sums[twin] += fixing.weight * (level - one);
        prices[twin] += fixing.share * (level - one);
      }
      if (fixing.day_weight != T(0)) {
        GA_UNROLL
        for (int twin = 0; twin < 2; ++twin) {
          observers[twin].fix(terms, prices[twin] + fixing.day_price, fixing.day_weight);
          prices[twin] = zero;
        }
      }
      if (fixing.closes == T(0)) continue;

      Real<T> tallies[kUnfit] = {};
      GA_UNROLL
      for (int twin = 0; twin < 2; ++twin) {
        const Real<T> average = (sums[twin] + fixing.period_sum) * mean_rates[twin];
        const Closing<T> closing = observers[twin].close(terms, average);
        const T weight = twin ? job.twin_weight : T(1);
        tallies[kPaid] += weight * closing.paid;
        tallies[kAlive] += weight * closing.alive;
        tallies[kCall] += weight * larger(average - job.control_strike, zero);
        tallies[kAverage] += weight * average;
        sums[twin] = zero;
        mean_rates[twin] = one;
      }
      Real<T> squares{};
      GA_UNROLL
      for (int tally = 0; tally < kUnfit; ++tally) squares += tallies[tally] * tallies[tally];
      const auto fits = squares < T(0x1p48);
      GA_UNROLL
      for (int tally = 0; tally < kUnfit; ++tally) {
        const Real<T> half = tallies[tally] < zero ? splat(T(-0.5)) : splat(T(0.5));  // `add` truncates
        add(period * kPeriodTallies + tally, fits ? tallies[tally] * T(kTallyUnits) + half : zero);
      }
      add(period * kPeriodTallies + kUnfit, fits ? zero : one);  // NaN does not fit
      ++period;
    }
  }
}

}  // namespace ga

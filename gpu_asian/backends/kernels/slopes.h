// The derivatives of what the observers pay. Each has one number for a memory, through which a period's
// payment depends on the earlier ones. backends/reference/slopes.py is the same in NumPy.
#pragma once
#include "observers.h"

namespace ga {

// Of what one day adds to its period's payment.
template <class T>
struct DaySlopes {
  Real<T> by_price, by_memory;  // by the memory that the day leaves
  Real<T> remembered;           // 1 where the memory becomes this day's price, and otherwise 0
};

// Of what a period pays as it closes.
template <class T>
struct PeriodSlopes {
  Real<T> by_average, by_memory;  // by the memory that the period's days have left
  Real<T> carried, kept;          // of the new memory, by the average and by the old memory
};

template <class T>
GA_FN Real<T> survival_slope(Real<T> distance, T sharpness) {
  const Real<T> u = smaller(larger(distance * sharpness, splat(T(-1))), splat(T(1))), square = u * u;
  return sharpness * T(15.0 / 32) * (T(1) - square) * (T(3) - T(7) * square);
}

template <class T>
GA_FN Real<T> one_above(Real<T> a, Real<T> b) {
  return a > b ? splat(T(1)) : Real<T>{};
}

// A plain call or put. Its slope's jump at the strike is spread, which suits Sobol points.
template <class T>
struct OptionSlopes {
  struct Terms {
    T sign, strike, sharpness;
  };
  static constexpr bool kWatchesDays = false, kPaysDays = false;

  GA_FN explicit OptionSlopes(const Terms&) {}

  GA_FN PeriodSlopes<T> close(const Terms& terms, Real<T> average) {
    const Real<T> zero{};
    return {terms.sign * survival(terms.sign * (average - terms.strike), terms.sharpness), zero, zero, zero};
  }
};

// The memory is the furthest price.
template <class T>
struct BarrierSlopes {
  using Terms = typename BarrierObserver<T>::Terms;
  static constexpr bool kWatchesDays = true, kPaysDays = false;
  BarrierObserver<T> observer;

  GA_FN explicit BarrierSlopes(const Terms& terms) : observer(terms) {}

  GA_FN DaySlopes<T> fix(const Terms& terms, Real<T> price, T weight) {
    const Real<T> zero{}, peak = observer.peak;
    observer.fix(terms, price, weight);
    return {zero, zero, one_above<T>(observer.peak, peak)};
  }

  GA_FN PeriodSlopes<T> close(const Terms& terms, Real<T> average) {
    const Real<T> zero{}, peak = observer.peak, inside = terms.sign * (average - terms.strike);
    const Real<T> alive = observer.close(terms, average).alive, raised = one_above<T>(observer.peak, peak);
    const bool knocks_in = terms.knocks_in != T(0);
    const Real<T> slope = survival_slope(terms.direction * terms.level - observer.peak, terms.sharpness);
    const Real<T> by_peak = larger(inside, zero) * slope * (knocks_in ? terms.direction : -terms.direction);
    const Real<T> by_option = terms.sign * one_above<T>(inside, zero) * (knocks_in ? T(1) - alive : alive);
    return {by_option + raised * by_peak, (T(1) - raised) * by_peak, raised, T(1) - raised};
  }
};

// The memory is the room that is left under the target.
template <class T>
struct TarnSlopes {
  using Terms = typename TarnObserver<T>::Terms;
  static constexpr bool kWatchesDays = false, kPaysDays = false;
  TarnObserver<T> observer;
  Real<T> alive_slope{};

  GA_FN explicit TarnSlopes(const Terms& terms) : observer(terms) {}

  GA_FN PeriodSlopes<T> close(const Terms& terms, Real<T> average) {
    const Real<T> zero{}, inside = terms.sign * (average - terms.strike), gain = larger(inside, zero);
    const Real<T> room = observer.room, before = observer.alive, before_slope = alive_slope;
    alive_slope = survival_slope(room - gain, observer.sharpness(terms));
    const Real<T> after = observer.close(terms, average).alive;
    Real<T> by_gain = after - gain * alive_slope, by_room = gain * alive_slope;
    if (terms.cuts != T(0)) {
      by_gain = one_above<T>(room, gain);
      by_room = one_above<T>(room, zero) - by_gain;
    } else if (terms.pays_in_full != T(0)) {
      by_gain = before;
      by_room = gain * before_slope;
    }
    by_room += terms.leverage * smaller(inside, zero) * before_slope;
    const Real<T> by_inside = inside > zero ? by_gain : terms.leverage * before;
    return {terms.sign * by_inside, by_room, -terms.sign * one_above<T>(inside, zero), splat(T(1))};
  }
};

// The memory is the furthest price.
template <class T>
struct AccumulatorSlopes {
  using Terms = typename AccumulatorObserver<T>::Terms;
  static constexpr bool kWatchesDays = true, kPaysDays = true;
  AccumulatorObserver<T> observer;

  GA_FN explicit AccumulatorSlopes(const Terms& terms) : observer(terms) {}

  GA_FN DaySlopes<T> fix(const Terms& terms, Real<T> price, T weight) {
    const Real<T> peak = observer.peak, inside = terms.sign * (price - terms.strike);
    observer.fix(terms, price, weight);
    const Real<T> levered = inside < T(0) ? splat(weight * terms.leverage) : splat(weight);
    const Real<T> slope = survival_slope(terms.direction * terms.level - observer.peak, terms.sharpness);
    return {terms.sign * levered * observer.alive(terms), -terms.direction * levered * inside * slope,
            one_above<T>(observer.peak, peak)};
  }

  GA_FN PeriodSlopes<T> close(const Terms&, Real<T>) {
    const Real<T> zero{};
    return {zero, zero, zero, zero};
  }
};

}  // namespace ga

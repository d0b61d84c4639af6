// Observers pay a path, and know nothing of its model. One sees each day's price by `fix`, and each
// period's average by `close`. Its terms include where the known fixings have left it.
// backends/reference/observers.py is the same in NumPy, and explains the terms.
#pragma once
#include "lanes.h"

namespace ga {

template <class T>
struct Closing {
  Real<T> paid;   // for the period
  Real<T> alive;  // 1 if nothing has yet been touched or reached
};

// A step from 0 to 1 as the distance passes zero, spread over 1 / sharpness either side. Its slope has no
// second moment, so it biases a price only by the fourth power of that width.
template <class T>
GA_FN Real<T> survival(Real<T> distance, T sharpness) {
  const Real<T> u = smaller(larger(distance * sharpness, splat(T(-1))), splat(T(1))), square = u * u;
  return T(0.5) + u * (T(45.0 / 32) + square * (T(-50.0 / 32) + square * T(21.0 / 32)));
}

template <class T>
struct BarrierObserver {
  struct Terms {
    T sign, strike, direction, level, sharpness, knocks_in, on_average, peak;
  };
  Real<T> peak;

  GA_FN explicit BarrierObserver(const Terms& terms) : peak(splat(terms.peak)) {}

  GA_FN void fix(const Terms& terms, Real<T> price, T) {
    if (terms.on_average == T(0)) peak = larger(peak, terms.direction * price);
  }

  GA_FN Closing<T> close(const Terms& terms, Real<T> average) {
    if (terms.on_average != T(0)) peak = larger(peak, terms.direction * average);
    const Real<T> alive = survival(terms.direction * terms.level - peak, terms.sharpness);
    const Real<T> option = larger(terms.sign * (average - terms.strike), Real<T>{});
    return {option * (terms.knocks_in != T(0) ? T(1) - alive : alive), alive};
  }
};

template <class T>
struct TarnObserver {
  struct Terms {
    T sign, strike, leverage, cuts, pays_in_full, room, width, widening, narrowest, widest;
  };
  Real<T> room, alive = splat(T(1));
  T width;

  GA_FN explicit TarnObserver(const Terms& terms) : room(splat(terms.room)), width(terms.width) {}

  GA_FN T sharpness(const Terms& terms) const {
    return T(1) / (width < terms.narrowest ? terms.narrowest : width > terms.widest ? terms.widest : width);
  }

  GA_FN void fix(const Terms&, Real<T>, T) {}

  GA_FN Closing<T> close(const Terms& terms, Real<T> average) {
    const Real<T> zero{}, inside = terms.sign * (average - terms.strike), gain = larger(inside, zero);
    const Real<T> before = alive, after = survival(room - gain, sharpness(terms));
    Real<T> paid = gain * (terms.pays_in_full != T(0) ? before : after);
    if (terms.cuts != T(0)) paid = smaller(gain, larger(room, zero));
    room -= gain;
    alive = after;
    width += terms.widening;
    return {paid + terms.leverage * smaller(inside, zero) * before, after};
  }
};

template <class T>
struct AccumulatorObserver {
  struct Terms {
    T sign, strike, leverage, direction, level, sharpness, peak, cash;
  };
  Real<T> peak, cash;

  GA_FN explicit AccumulatorObserver(const Terms& terms) : peak(splat(terms.peak)), cash(splat(terms.cash)) {}

  GA_FN Real<T> alive(const Terms& terms) const {
    return survival(terms.direction * terms.level - peak, terms.sharpness);
  }

  GA_FN void fix(const Terms& terms, Real<T> price, T weight) {
    peak = larger(peak, terms.direction * price);
    const Real<T> inside = terms.sign * (price - terms.strike);
    cash += weight * alive(terms) * (inside + (terms.leverage - T(1)) * smaller(inside, Real<T>{}));
  }

  GA_FN Closing<T> close(const Terms& terms, Real<T>) {
    const Real<T> paid = cash;
    cash = Real<T>{};
    return {paid, alive(terms)};
  }
};

}  // namespace ga

// Steppers move a path in the order of time, and know nothing of its payoff. Each step gives one price over
// its mean, for a path and for its antithetic twin. `advance` takes the next `kSteps` of them.
// methods/paths/ builds the tables; backends/reference/steppers.py is the same in NumPy.
#pragma once
#include "basket_paths.h"
#include "heston_paths.h"
#include "levy_paths.h"
#include "mapped_paths.h"

namespace ga {

template <class T>
using Pair = Real<T>[2];

// The matrix takes the factors and one new normal to the new factors and, in its last row, the driver.
template <class T, int Factors>
struct alignas(16) FactorStep {
  T matrix[Factors + 1][Factors + 1];
  T form;           // of the price: 0 normal, 1 lognormal, 2 mapped, and from 3 on a square-root leg
  T slope, offset;  // from the driver to the price, its logarithm to base 2 or its table's place
  T unused;
};

// Any Gaussian drivers whose past bears on their future through so many factors, exact at any step size.
// The steps are followed by a `PriceTable` for each mapped one. Or, with `Legs`, by a `Stretch` for each
// step of a square-root leg: its driver is that step's normal, and it moves by `leg_step`.
template <class T, int Factors, int Legs = 0>
struct FactorStepper {
  static constexpr int kSteps = 4;
  static constexpr bool kConverts = Factors > 1 && Legs == 0;
  const FactorStep<T, Factors>* steps;
  const PriceTable<T>* table;
  const Stretch<T>* stretch;
  Real<T> factors[Factors] = {};
  Pair<T> legs[Legs ? Legs : 1];
  Real<T> driver_moves[kSteps];  // of the last steps, for a gradient

  GA_FN FactorStepper(const T* numbers, int count)
      : steps(reinterpret_cast<const FactorStep<T, Factors>*>(numbers)),
        table(reinterpret_cast<const PriceTable<T>*>(steps + count)),
        stretch(reinterpret_cast<const Stretch<T>*>(steps + count)) {
    GA_UNROLL
    for (int leg = 0; leg < Legs; ++leg) legs[leg][0] = legs[leg][1] = splat(T(1));
  }

  // Registers cannot be indexed, so every leg is looked at.
  GA_SHARED_FN void move_leg(T form, Real<T> z, const Noise<T, true>& noise, Real<T>& up, Real<T>& down) {
    GA_UNROLL
    for (int leg = 0; leg < Legs; ++leg) {
      up = form == T(3 + leg) ? legs[leg][0] : up;
      down = form == T(3 + leg) ? legs[leg][1] : down;
    }
    const Real<T> jumps = jumps_of(stretch->inflow, noise, (u32)stretch->own_counter), tail = normal_tail<T>(z);
    up = leg_step<T>(up, z, z > T(0) ? tail : T(1) - tail, *stretch) + jumps;
    down = leg_step<T>(down, -z, z < T(0) ? tail : T(1) - tail, *stretch) + jumps;
    ++stretch;
    GA_UNROLL
    for (int leg = 0; leg < Legs; ++leg) {
      legs[leg][0] = form == T(3 + leg) ? up : legs[leg][0];
      legs[leg][1] = form == T(3 + leg) ? down : legs[leg][1];
    }
  }

  GA_SHARED_FN void advance(int first, const Noise<T, true>& noise, Pair<T> (&levels)[kSteps]) {
    const Four<Real<T>> z = noise.normals(first / 4);
    GA_UNROLL
    for (int j = 0; j < kSteps; ++j) {
      const FactorStep<T, Factors>& step = steps[first + j];
      Real<T> moved[Factors + 1];
      GA_UNROLL
      for (int row = 0; row <= Factors; ++row) {
        moved[row] = step.matrix[row][Factors] * z.at[j];
        GA_UNROLL
        for (int column = 0; column < Factors; ++column) moved[row] += step.matrix[row][column] * factors[column];
      }
      GA_UNROLL
      for (int row = 0; row < Factors; ++row) factors[row] = moved[row];

      const Real<T> move = step.slope * moved[Factors];
      driver_moves[j] = move;
      Real<T> up = step.offset + move, down = step.offset - move;
      if (step.form == T(1)) {  // far below zero, `two_to` would wrap round
        up = two_to(larger(up, splat(T(-120))));
        down = two_to(larger(down, splat(T(-120))));
      } else if constexpr (Legs > 0) {
        if (step.form != T(0)) move_leg(step.form, move, noise, up, down);
      } else if (step.form == T(2)) {
        up = table->at(up);
        down = table->at(down);
        ++table;
      }
      levels[j][0] = up;
      levels[j][1] = down;
    }
  }
};

template <class T>
using OneFactorStepper = FactorStepper<T, 1>;
template <class T>
using ThreeFactorStepper = FactorStepper<T, 3>;
template <class T>
using SevenFactorStepper = FactorStepper<T, 7>;
template <class T>
using SquareRootLegsStepper = FactorStepper<T, 7, 4>;

// The square-root model, with any inflow and jumps, by the steps of `Affine`.
template <class T>
struct SquareRootStepper {
  static constexpr int kSteps = 1;
  static constexpr bool kConverts = false;
  const Move<T>* moves;
  Pair<T> x = {splat(T(1)), splat(T(1))};
  Four<Real<T>> z{};

  GA_FN SquareRootStepper(const T* numbers, int) : moves(reinterpret_cast<const Move<T>*>(numbers)) {}

  GA_SHARED_FN void advance(int first, const Noise<T, true>& noise, Pair<T> (&levels)[kSteps]) {
    const Move<T>& move = moves[first];
    z = first % 4 ? Four<Real<T>>{{z.at[1], z.at[2], z.at[3]}} : noise.normals(first / 4);
    const T c = move.scale * move.scale;
    const SquareRoot::Shock<T> shock = SquareRoot::led_by<T>(move.scale * z.at[0], c, noise.words(2 * first));
    affine_step<T>(x, shock, move.drift, move.inflow, noise, 2 * first);
    levels[0][0] = x[0];
    levels[0][1] = x[1];
  }
};

// Heston's model, on the table of `Heston`.
template <class T>
struct HestonStepper {
  static constexpr int kSteps = 2;
  static constexpr bool kConverts = false;
  const HestonStart<T>* start;
  Pair<T> v, x = {};

  GA_FN HestonStepper(const T* numbers, int) : start(reinterpret_cast<const HestonStart<T>*>(numbers)) {
    v[0] = v[1] = splat(start->variance);
  }

  GA_SHARED_FN void advance(int first, const Noise<T, true>& noise, Pair<T> (&levels)[kSteps]) {
    const HestonMove<T>* moves = reinterpret_cast<const HestonMove<T>*>(start + 1) + first;
    Heston::two_steps<T, 2>(*start, moves, noise, first / 2, v, x, [&](int j, int twin) GA_INLINED {
      levels[j][twin] = Heston::gain_of<T>(x[twin]) + T(1);
    });
  }
};

// Independent log returns, on the table of `Levy`.
template <class T>
struct LevyStepper {
  static constexpr int kSteps = 4;
  static constexpr bool kConverts = false;
  const LevyStart<T>* start;
  Pair<T> x = {};

  GA_FN LevyStepper(const T* numbers, int) : start(reinterpret_cast<const LevyStart<T>*>(numbers)) {}

  GA_SHARED_FN void advance(int first, const Noise<T, true>& noise, Pair<T> (&levels)[kSteps]) {
    const Four<Real<T>> z = noise.normals(first / 4);
    GA_UNROLL
    for (int j = 0; j < kSteps; ++j) {
      Levy::move<T, 2>(start, first + j, z.at[j], x);
      GA_UNROLL
      for (int twin = 0; twin < 2; ++twin) levels[j][twin] = Heston::gain_of<T>(x[twin]) + T(1);
    }
  }
};

}  // namespace ga

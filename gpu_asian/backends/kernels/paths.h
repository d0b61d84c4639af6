// One sample of an average and of its control variate, for plain averages.
// Both have a mean of 1 and are returned less that mean. methods/path_tables.py builds the
// tables; backends/reference/plain_paths.py is the same arithmetic in NumPy.
#pragma once
#include "random.h"

namespace ga {

// One line of a row's table. Lines come in fours, as random words do; padding has scale 0.
template <class T>
struct alignas(16) Step {
  T scale;    // the size of the step's noise
  T weight;   // the fixing's weight in the average
  T loading;  // its weight in the control
  T offset;   // first line only: where the control starts
};

// Index 1, if there is one, is the antithetic twin of index 0.
template <class T, int Twins>
struct Sample {
  Real<T> average[Twins];
  Real<T> control[Twins];
};

template <class V>
GA_FN V mirrored(V x, int twin) {
  return twin ? -x : x;
}

// Lognormal fixings, exact at any step size. The walk is in base 2 and has no drift, which is
// folded into the weights. The control is the geometric average, scaled to a mean of 1.
struct Black {
  template <class T, int Twins>
  static GA_FN Sample<T, Twins> sample(const Step<T>* steps, int count, u32 first, u64 seed) {
    Real<T> walk{}, log_control{};
    Sample<T, Twins> out;
    for (int twin = 0; twin < Twins; ++twin) out.average[twin] = splat(T(-1));

    for (int i = 0; i < count; i += 4) {
      const Four<Real<T>> z = half_normals<T>(draw<T>(first, i / 4, seed));
      GA_UNROLL
      for (int j = 0; j < 4; ++j) {
        const Step<T> step = steps[i + j];
        walk += step.scale * z.at[j];
        log_control += step.loading * walk;
        GA_UNROLL
        for (int twin = 0; twin < Twins; ++twin)
          out.average[twin] += step.weight * two_to(mirrored(walk, twin));
      }
    }
    GA_UNROLL
    for (int twin = 0; twin < Twins; ++twin)
      out.control[twin] = two_to(mirrored(log_control, twin) + steps[0].offset) - T(1);
    return out;
  }
};

// dX = sqrt(X) dW, exact at any step size and with no rejection loop.
//
// Over a variance of 2c, X moves to c times a gamma variable whose shape is Poisson with mean X/c.
// Draw that Poisson process's first arrival E. If cE >= X the shape is 0 and the path is absorbed.
// Otherwise what is left is a squared Bessel step of dimension 2 from Y = X - cE:
//     X' = (sqrt(Y) + A)^2 + B^2, with A and B independent normals of variance c/2.
// In polar form A^2 + B^2 is c times a second exponential, so a step takes three random words.
struct SquareRoot {
  template <class T>
  struct Shock {
    Real<T> drain;    // cE
    Real<T> squares;  // A^2 + B^2
    Real<T> normal;   // A
  };

  template <class T>
  static GA_FN Shock<T> shock(T c, Bits<T> arrival, Bits<T> radius, Bits<T> angle) {
    const Real<T> squares = c * exponential<T>(radius);
    return {c * exponential<T>(arrival), squares, root(squares) * sin_pi(centred<T>(angle))};
  }

  template <class T>
  static GA_FN Real<T> advance(Real<T> x, const Shock<T>& s, int twin) {
    const Real<T> zero{};
    const Real<T> left = x - s.drain;
    // The increment is formed first, so that a small step is rounded to the size of x only once.
    const Real<T> move =
        root(larger(left, zero)) * mirrored(s.normal + s.normal, twin) + (s.squares - s.drain);
    return left > zero ? x + move : zero;
  }

  // Line 0 of the table is the first fixing, line 1 is the control, and the rest are the other
  // fixings. The control takes one exact step from the first fixing, driven by the same normals
  // as the average, so it follows the average closely and yet has a known law.
  template <class T, int Twins>
  static GA_FN Sample<T, Twins> sample(const Step<T>* steps, int count, u32 first, u64 seed) {
    Sample<T, Twins> out;
    Real<T> x[Twins];
    const Four<Bits<T>> opening = draw<T>(first, 0, seed);
    const Shock<T> start = shock<T>(steps[0].scale, opening.at[0], opening.at[1], opening.at[2]);
    GA_UNROLL
    for (int twin = 0; twin < Twins; ++twin) {
      out.control[twin] = x[twin] = advance<T>(splat(T(1)), start, twin);
      out.average[twin] = steps[0].weight * (x[twin] - T(1));
    }

    Real<T> normal{};
    u32 block = 2;
    for (int i = 2; i < count; i += 4, block += 3) {
      const Four<Bits<T>> arrival = draw<T>(first, block, seed);
      const Four<Bits<T>> radius = draw<T>(first, block + 1, seed);
      const Four<Bits<T>> angle = draw<T>(first, block + 2, seed);
      GA_UNROLL
      for (int j = 0; j < 4; ++j) {
        const Step<T> step = steps[i + j];
        const Shock<T> s = shock<T>(step.scale, arrival.at[j], radius.at[j], angle.at[j]);
        normal += step.loading * s.normal;
        GA_UNROLL
        for (int twin = 0; twin < Twins; ++twin) {
          x[twin] = advance<T>(x[twin], s, twin);
          out.average[twin] += step.weight * (x[twin] - T(1));
        }
      }
    }

    const Four<Bits<T>> closing = draw<T>(first, 1, seed);
    const Shock<T> fresh = shock<T>(steps[1].scale, closing.at[0], closing.at[1], closing.at[2]);
    const Shock<T> end = {fresh.drain, normal * normal + fresh.normal * fresh.normal, normal};
    GA_UNROLL
    for (int twin = 0; twin < Twins; ++twin)
      out.control[twin] = advance<T>(out.control[twin], end, twin) - T(1);
    return out;
  }
};

}  // namespace ga

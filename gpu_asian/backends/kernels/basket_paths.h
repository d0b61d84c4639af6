// Samples of a sum of prices with any correlation: spreads, baskets, curves of several factors and
// exchange rates. Each price follows a track, and the tracks run one after another. Those that share a
// normal draw it again from its counter, so a path needs the same few registers for any number of them.
// methods/simulation/basket_tables.py builds the table; backends/reference/basket_paths.py is the same in NumPy.
#pragma once
#include "general_paths.h"
#include "heston_paths.h"
#include "normal.h"

namespace ga {

// Of a Heston leg. The variance is pulled a share of the way to theta before its noise, and again after it.
template <class T>
struct VarianceStep {
  T start, vol_of_vol, rho, theta, first_pull, second_pull;
};

// What a stretch's walk then does to a Heston leg's log price.
enum { kHestonStep = 1, kRateMove = 2 };

// Eight lines: four normals for a track's walk, and then perhaps a square-root or Heston step that it drives.
template <class T>
struct alignas(16) Stretch {
  T counter;      // of the four normals
  T keep;         // 0 where the walk starts again
  T lognormal;    // 1 if the walk is a price's logarithm to base 2, and 0 if it is the price
  T own_counter;  // of the square-root step's own draws; 0 if there is no step
  T scale[4], weight[4], drift[4], loading[4];  // as in `Move`, after each normal
  T root_scale, root_weight, growth;            // growth less 1. A Heston step's scale is its length
  T fresh;                                      // 1 where the price starts again
  union {
    Inflow<T> inflow;
    VarianceStep<T> variance;
  };
  T action;  // 0, or one of the two above
  T shift;   // taken from the walk, as a standard normal for a step
};

// As its float64 form in normal.h, to 4e-7 of itself for d from 0 to 16.
GA_FN F32 scaled_tail(F32 t) {
  return t * polynomial(t + t - 1.0f, 0.188821293f, 0.151974292f, 0.0967835355f, 0.0466277988f,
                        0.0151102148f, 0.00189529926f, -0.000920735825f, -0.000399463665f, 0.000107755293f);
}

// The chance that a normal of variance 1/2 is above |z|.
template <class T>
GA_FN Real<T> normal_tail(Real<T> z) {
  const Real<T> size = -larger(-larger(z, -z), splat(T(-8)));
  return scaled_tail(T(4) / (T(4) + T(1.4142135623730951) * size)) * two_to(size * size * T(-kLog2E));
}

// Andersen's (2008) quadratic-exponential step, with the model's mean and variance. Its only draw is the walk,
// `z`, which is exceeded with the chance `above`. The exact step has draws of its own, which would part two
// prices that should move together.
template <class T>
GA_FN Real<T> leg_step(Real<T> x, Real<T> z, Real<T> above, const Stretch<T>& s) {
  const Inflow<T>& in = s.inflow;
  const Real<T> zero{}, least = splat(T(1e-15));
  const Real<T> start = x + (s.growth * x + in.before);
  const Real<T> mean = larger(start + (in.after + in.seep), least);
  const T seeping = in.seep != T(0) ? in.seep * in.seep / (T(2) * in.shape) : T(0);
  const Real<T> half_variance = s.root_scale * s.root_scale * larger(start, zero) + seeping;

  // Well above zero, the square of a normal.
  const Real<T> square = mean * mean;
  const Real<T> d = half_variance / (mean + root(larger(square - half_variance, zero)));
  const Real<T> quadratic = mean + (root(larger(T(8) * d * (mean - d), zero)) * z + d * (T(2) * z * z - T(1)));

  // Near it, zero or else an exponential variable.
  const Real<T> alive = square / (half_variance + T(0.5) * square);
  const Real<T> exponential = larger(minus_log(above / alive), zero) * (mean / alive);
  return half_variance > T(0.75) * square ? exponential : quadratic;
}

// Moves a Heston leg's variance and log price. `w` drives the price, and the other two standard normals are
// the leg's own. The variance takes the step above, whose one normal keeps the covariance with `w` to first
// order, as the exact step would not. M is the integral of sqrt(v) dZ, and the price's mean stays exactly 1.
template <class T>
GA_FN void heston_leg_step(Real<T>& v, Real<T>& x, Real<T> w, Real<T> own, Real<T> blur, const Stretch<T>& s) {
  const VarianceStep<T>& step = s.variance;
  const T h = s.root_scale, sigma = step.vol_of_vol, rho = step.rho;
  const T noise = T(0.5) * sigma * sigma * h, lean = rho - T(0.25) * rho * rho * sigma * h;
  const Real<T> zero{}, apart = root(splat(T(1) - rho * rho));
  const Real<T> a = rho * w + apart * own, z = apart * w - rho * own;
  const Real<T> mean = larger(v + step.first_pull * (step.theta - v), splat(T(1e-15)));

  const Real<T> e = T(0.5) * h / (T(1) + root(larger(T(1) - noise / mean, zero)));
  const Real<T> square = e * larger(mean - sigma * sigma * e, zero), room = T(1) - T(2) * lean * sigma * e;
  const Real<T> quadratic = T(2) * root(square) * a + sigma * e * a * a;

  const Real<T> size = noise + T(0.5) * mean, alive = mean / size;
  const Real<T> tail = normal_tail<T>(T(0.7071067811865476) * a), above = a > T(0) ? tail : T(1) - tail;
  const T reciprocal = T(1) / (sigma > T(1e-12) ? sigma : T(1e-12));
  const Real<T> exponential = larger(minus_log(above / alive), zero) * size, tilt = lean * reciprocal * size;

  // Each branch has M plus a constant, which the log of its exponential's mean takes out again.
  const auto near_zero = noise > T(0.75) * mean;
  const Real<T> logarithm = minus_log(near_zero ? T(1) + alive * tilt / (T(1) - tilt) : room);
  const Real<T> after = near_zero ? exponential : larger(mean + sigma * (quadratic - sigma * e), zero);
  x += near_zero ? lean * reciprocal * exponential + logarithm
                 : lean * quadratic - T(0.5) * logarithm - T(2) * lean * lean * square / room;

  // The rest has the variance of the trapezoid rule, and that rule's covariance with `z`.
  const Real<T> first = root(h * mean), last = root(h * after);
  x += T(0.5) * apart * ((first + last) * z + (first - last) * blur) - T(0.25) * apart * apart * h * (mean + after);
  v = after + step.second_pull * (step.theta - after);
}

// Heston legs take a card many more registers, so other baskets are compiled without them.
template <bool HestonLegs>
struct Tracks {
  // A standard normal from two words.
  template <class T>
  static GA_FN Real<T> own_normal(Bits<T> size, Bits<T> angle) {
    return root(T(2) * exponential<T>(size)) * sin_pi(centred<T>(angle));
  }

  template <class T, int Twins, class Noise>
  static GA_FN void heston_action(const Stretch<T>& s, const Noise& noise, Real<T> walk, Real<T> (&v)[Twins],
                                  Real<T> (&x)[Twins], Sample<T, Twins>& out) {
    if (s.fresh != T(0))
      for (int twin = 0; twin < Twins; ++twin) v[twin] = splat(s.variance.start), x[twin] = Real<T>{};
    if (s.action == T(kRateMove))
      for (int twin = 0; twin < Twins; ++twin) x[twin] += mirrored(walk, twin) - s.shift;
    if (s.action != T(kHestonStep)) return;
    const Four<Bits<T>> words = noise.words((u32)s.own_counter);
    const Real<T> own = own_normal<T>(words.at[0], words.at[1]), blur = own_normal<T>(words.at[2], words.at[3]);
    GA_UNROLL
    for (int twin = 0; twin < Twins; ++twin) {
      const Real<T> w = T(1.4142135623730951) * mirrored(walk, twin) - s.shift;
      heston_leg_step<T>(v[twin], x[twin], w, mirrored(own, twin), mirrored(blur, twin), s);
      if (s.root_weight != T(0)) out.average[twin] += s.root_weight * Heston::gain_of<T>(x[twin]);
    }
  }

  template <class T, int Twins, class Noise>
  static GA_FN Sample<T, Twins> sample(const Step<T>* lines, int count, const Noise& noise) {
    const Stretch<T>* stretches = reinterpret_cast<const Stretch<T>*>(lines);
    Sample<T, Twins> out;
    Real<T> x[Twins], v[Twins], walk{}, control{};
    for (int twin = 0; twin < Twins; ++twin) out.average[twin] = x[twin] = v[twin] = Real<T>{};

    for (int i = 0; i < count / 8; ++i) {
      const Stretch<T>& s = stretches[i];
      const Four<Real<T>> z = noise.normals((int)s.counter);
      walk *= s.keep;
      GA_UNROLL
      for (int j = 0; j < 4; ++j) {
        walk += s.scale[j] * z.at[j];
        control += s.loading[j] * z.at[j];
        if (s.weight[j] == T(0)) continue;
        GA_UNROLL
        for (int twin = 0; twin < Twins; ++twin) {
          const Real<T> y = mirrored(walk, twin);
          out.average[twin] += s.weight[j] * (s.lognormal != T(0) ? two_to(y + s.drift[j]) - T(1) : y);
        }
      }
      if constexpr (HestonLegs) {
        if (s.action != T(0)) {
          heston_action<T, Twins>(s, noise, walk, v, x, out);
          continue;
        }
      }
      if (s.own_counter == T(0)) continue;

      const Real<T> jumps = jumps_of(s.inflow, noise, (u32)s.own_counter);
      const Real<T> tail = normal_tail<T>(walk);
      GA_UNROLL
      for (int twin = 0; twin < Twins; ++twin) {
        const Real<T> z = mirrored(walk, twin), last = s.fresh != T(0) ? splat(T(1)) : x[twin];
        x[twin] = leg_step<T>(last, z, z > T(0) ? tail : T(1) - tail, s) + jumps;
        out.average[twin] += s.root_weight * (x[twin] - T(1));
      }
    }
    for (int twin = 0; twin < Twins; ++twin) out.control[twin] = mirrored(control, twin);
    return out;
  }
};

struct Basket : Tracks<false> {};
struct HestonBasket : Tracks<true> {};

}  // namespace ga

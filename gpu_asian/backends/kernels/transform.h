// The Laplace transform of an average under the square-root model, and the terms that invert it.
// The average X has a mean of 1. docs/methods.md gives the formulas, and
// backends/reference/inversion.py is the same arithmetic in NumPy.
#pragma once
#include "elementary.h"

namespace ga {

struct alignas(16) Interval {
  double weight;  // of the fixing that ends the interval
  double c;       // half the variance that accrues over it
};

struct Law {
  const Interval* intervals;
  int count;
};

// X lies between low and high, but for a probability of exp(-kTail) on each side.
struct Range {
  double low, high, deviation;

  GA_FN bool holds(double strike) const { return low < strike && strike < high; }
  GA_FN double put_outside(double strike) const { return strike >= high ? strike - 1.0 : 0.0; }
};

struct Complex {
  F64 re, im;
};

// A point z of an inversion sum, -log E[exp(-z X)] there, and its weight.
struct Node {
  Complex z, exponent, weight;
};

constexpr double kTail = 26.0;
constexpr double kNegligible = 1e-13;  // a contour term smaller than this ends its sum
constexpr double kContourEnd = 44.0;   // a contour that has not converged by this u gives NaN
constexpr int kProbes = 64;            // real points at which the tails are bounded
constexpr int kUpperProbes = 16;
constexpr double kMostEulerTerms = 20000.0;
constexpr double kUnbounded = 1e300;

// The backward recursion of Fusai, Marena and Roncoroni (2008): a <- (a + z w) / (1 + (a + z w) c).
// It is one long chain of divisions, so the CPU runs N nodes side by side.
template <int N>
GA_FN void transform(Law law, Node (&nodes)[N]) {
  Complex a[N] = {};
  for (int j = law.count - 1; j >= 0; --j) {
    const Interval interval = law.intervals[j];
    GA_UNROLL
    for (int i = 0; i < N; ++i) {
      const F64 re = a[i].re + nodes[i].z.re * interval.weight;
      const F64 im = a[i].im + nodes[i].z.im * interval.weight;
      const F64 below_re = re * interval.c + 1.0, below_im = im * interval.c;
      const F64 scale = 1.0 / (below_re * below_re + below_im * below_im);
      a[i] = {(re * below_re + im * below_im) * scale, im * scale};
    }
  }
  GA_UNROLL
  for (int i = 0; i < N; ++i) nodes[i].exponent = a[i];
}

GA_FN double standard_deviation(Law law) {
  double remaining = 0.0, variance = 0.0;
  for (int j = law.count - 1; j >= 0; --j) {
    remaining += law.intervals[j].weight;
    variance += 2.0 * remaining * remaining * law.intervals[j].c;
  }
#if defined(__CUDACC__)
  return sqrt(variance);
#else
  return __builtin_sqrt(variance);
#endif
}

// Chernoff's bound at probe number `probe`: an upper bound on X for the first kUpperProbes, and
// minus a lower bound for the others. Smaller is tighter. The lower probes reach far, because an
// early, quiet fixing gives X a sharp left edge that a contour must not pass.
GA_FN F64 tail_bound(Law law, double deviation, F64 probe) {
  const auto upper = probe < (double)kUpperProbes;
  const F64 size = two_to(upper ? probe - 7.0 : probe - (kUpperProbes + 3.0)) / deviation;
  const F64 s = upper ? -size : size;
  F64 a{}, least = splat(1.0);
  for (int j = law.count - 1; j >= 0; --j) {
    a += s * law.intervals[j].weight;
    const F64 below = a * law.intervals[j].c + 1.0;
    least = below < least ? below : least;
    a /= below;
  }
  return least > 0.0 ? (kTail - a) / size : splat(kUnbounded);  // past a pole there is no moment
}

// Im[weight exp(z k - exponent)], and a bound on its modulus.
GA_FN F64 term(const Node& node, F64 strike, F64& size) {
  const F64 modulus = bounded_exp(node.z.re * strike - node.exponent.re);
  const F64 half_turns = (node.z.im * strike - node.exponent.im) * (1.0 / kPi);
  const F64 whole = half_turns + kRounder;
  const F64 angle = half_turns - (whole - kRounder);
  size = modulus * (magnitude(node.weight.re) + magnitude(node.weight.im));
  const F64 wave = node.weight.re * sin_pi(angle) + node.weight.im * cos_pi(angle);
  return negate_if_odd(modulus * wave, to_bits(whole));
}

GA_FN Complex over_square(Complex top, Complex z) {
  const F64 norm = z.re * z.re + z.im * z.im, scale = 1.0 / (norm * norm);
  const F64 re = (z.re * z.re - z.im * z.im) * scale, im = -2.0 * z.re * z.im * scale;
  return {top.re * re - top.im * im, top.re * im + top.im * re};
}

// A hyperbola through the double pole at 0, shared by all the strikes of a row.
struct Contour {
  double step, bend;

  // The sum repeats with this period in the strike. A quarter more than the range serves strikes
  // near the money, but leaves up to 4e-4 near the top of a wide range: there the terms turn once
  // a node before the bend has damped them.
  static GA_FN double period(Range range) { return 4.0 * (range.high - range.low); }

  // What the pole contributes to a put.
  static GA_FN F64 residue(Range range, F64 strike) {
    return (strike - 1.0) * 0.5 + period(range) * 0.25;
  }

  GA_FN bool reaches(int node) const { return node * step < kContourEnd; }

  GA_FN Node node(Range range, F64 number) const {
    const double radius = 2.0 * kPi / (period(range) * step), share = radius * step / kPi;
    const F64 grown = bounded_exp((number + 0.5) * step), shrunk = 1.0 / grown;
    const F64 sinh = (grown - shrunk) * 0.5, cosh = (grown + shrunk) * 0.5;
    const Complex z = {(1.0 - cosh) * (radius * bend), sinh * radius};
    return {z, Complex{}, over_square({sinh * (-share * bend), cosh * share}, z)};
  }
};

// Adds a node to the puts of the lanes where `open` is 1. A strike closes at its own first
// negligible term, so its price does not depend on the strikes beside it. NaN never closes.
GA_FN void add_node(const Node& node, F64 strike, F64& put, F64& open) {
  F64 size;
  const F64 value = term(node, strike, size);
  open = size < kNegligible ? F64{} : open;
  put += open > 0.0 ? value : F64{};
}

// The Euler sum of Abate and Whitt (1995): base + slope k / deviation whole terms, then
// `averaged` + 1 more under a binomial taper. With no slope it is the papers' fixed sum.
struct Euler {
  double a, base, slope;
  int averaged;
  const double* taper;  // padded with kTaperPadding ones before it and as many zeros after

  static constexpr int kTaperPadding = 16;

  // The fixed sum is taken at every strike, so that its error is the papers' own.
  GA_FN bool needed(Range range, double strike) const { return slope == 0.0 || range.holds(strike); }

  GA_FN int whole_terms(Range range, double strike) const {
    const double wanted = base + slope * strike / range.deviation;
    const double capped = wanted < kMostEulerTerms ? wanted : kMostEulerTerms;
    return (int)capped + ((int)capped < capped);
  }

  // The node numbered `first`, `first + 1` and so on across the lanes.
  GA_FN Node node(double strike, int whole, int first) const {
    const F64 number = lane_numbers<F64>() + (double)first;
    const int past = first - whole;
    const int place = past < -kTaperPadding ? -kTaperPadding : past > averaged ? averaged + 1 : past;
    const F64 share = load(taper + kTaperPadding + place) * (number > 0.0 ? splat(1.0) : splat(0.5));
    const Complex z = {splat(a / (2.0 * strike)), number * (kPi / strike)};
    return {z, Complex{}, over_square({F64{}, share / strike}, z)};
  }
};

}  // namespace ga

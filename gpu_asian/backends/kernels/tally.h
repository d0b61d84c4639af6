// Payoffs of a tile of samples, and their totals over any number of tiles.
#pragma once
#include "basket_paths.h"
#include "heston_paths.h"
#include "levy_paths.h"
#include "mapped_paths.h"

namespace ga {

// Samples are simulated, then paid at every strike, this many at a time. Tiles start at fixed
// sample numbers, so their sums do not depend on who computes them.
constexpr int kTile = 1024;

// max(sign * deviation + shift, floor): an option's payoff less its payoff at the mean.
// Centred like this, the sum of squares does not cancel deep in the money.
template <class T>
struct alignas(16) Payoff {
  T sign, shift, floor;
  T boundary;  // of the control, times the sign
};

// What is taken off each payoff. These are in the order of CONTROLS (interface.py).
enum Control {
  kNoControl,
  kOption,    // the same option on the sample's control
  kBoundary,  // the average less the strike, if the control is past the boundary; the floor is then 0
};

template <class T>
struct Tally {
  Real<T> squares{}, hits{};

  // Counts one sample in each lane where `live` is 1, and none where it is 0. Returns its value.
  template <int Twins>
  GA_FN Real<T> add(const Sample<T, Twins>& sample, const Payoff<T>& payoff, int control, Real<T> live) {
    const Real<T> floor = splat(payoff.floor);
    Real<T> value{}, best = floor;
    GA_UNROLL
    for (int twin = 0; twin < Twins; ++twin) {
      const Real<T> inside = payoff.sign * sample.average[twin] + payoff.shift;
      const Real<T> other = payoff.sign * sample.control[twin];
      Real<T> paid = larger(inside, floor);
      if (control == kBoundary) paid = other > payoff.boundary ? paid - inside : paid;
      best = twin ? larger(best, paid) : paid;
      if (control == kOption) paid -= larger(other + payoff.shift, floor);
      value = twin ? value + paid : paid;
    }
    value *= live;
    squares += value * value;
    hits += best > floor ? live : Real<T>{};
    return value;
  }
};

// A cell's totals are fixed-point integers: three 40-bit digits each for the sum and the sum of
// squares, the count of samples that paid, and the count of tiles that did not fit. Integer
// addition is exact, so threads and blocks may add in any order and still give the same bits.
// If they are wanted, each replicate's sum follows, in units of 2^-32.
constexpr int kTotals = 8;

GA_FN bool fits(double squares) { return squares < 0x1p40; }  // NaN does not
GA_FN i64 replicate_digit(double sum) { return (i64)(sum * 0x1p32); }

template <class Add>
GA_FN void add_tile(double sum, double squares, double hits, Add add) {
  if (!fits(squares)) {
    add(7, 1);
    return;
  }
  GA_UNROLL
  for (int digit = 0; digit < 3; ++digit) {
    const i64 of_sum = (i64)sum, of_squares = (i64)squares;
    add(digit, of_sum);
    add(3 + digit, of_squares);
    sum = (sum - (double)of_sum) * 0x1p40;
    squares = (squares - (double)of_squares) * 0x1p40;
  }
  add(6, (i64)hits);
}

}  // namespace ga

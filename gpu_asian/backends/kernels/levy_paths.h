// Samples of any payoff whose log returns are independent. Each return is its quantile at the probability of a
// normal, which is read from a table. So Sobol points and twins work as they do under Black.
// methods/fourier_recursion/quantiles.py builds the tables; backends/reference/levy_paths.py is the same in NumPy.
#pragma once
#include "heston_paths.h"

namespace ga {

// The first two lines of a row's table. The steps follow, in fours, and then the tables of quantiles.
template <class T>
struct alignas(16) LevyStart {
  T count;              // of the steps
  T cells, per_normal;  // in each table, and in a unit of the kernels' normals
  T gain;               // of the geometric mean; 0 if there is none
  T control_offset;     // gives the control a mean of 1
  T unused[3];
};

template <class T>
struct alignas(16) LevyMove {
  T table;            // its number; -1 for padding
  T weight, loading;  // of the price in the sum, and of its logarithm in the control's
  T power;            // in the geometric mean
};

// A table has a straight line for each cell: its level at the cell's middle, and its slope.
template <class T>
GA_FN Real<T> read_quantile(const T* table, T cells, Real<T> from_middle) {
  const Real<T> place = smaller(larger(from_middle + T(0.5) * cells, Real<T>{}), splat(cells - T(0.25)));
#if defined(__CUDACC__)
  const int cell = (int)place;
  return table[2 * cell] + table[2 * cell + 1] * (place - T(cell) - T(0.5));
#else
  Real<T> levels{}, slopes{}, starts{};
  GA_UNROLL
  for (int i = 0; i < kLanes<T>; ++i) {
    const int cell = (int)place[i];
    levels[i] = table[2 * cell];
    slopes[i] = table[2 * cell + 1];
    starts[i] = T(cell);
  }
  return levels + slopes * (place - starts - T(0.5));
#endif
}

struct Levy {
  // Moves the log prices by one step, at this normal.
  template <class T, int Twins>
  GA_SHARED_FN static void move(const LevyStart<T>* start, int step, Real<T> z, Real<T> (&x)[Twins]) {
    const LevyMove<T>* const moves = reinterpret_cast<const LevyMove<T>*>(start + 1);
    if (moves[step].table < T(0)) return;
    const T* const tables = reinterpret_cast<const T*>(moves + (int)start->count);
    const T* const table = tables + 2 * (i64)start->cells * (int)moves[step].table;
    GA_UNROLL
    for (int twin = 0; twin < Twins; ++twin)
      x[twin] += read_quantile<T>(table, start->cells, mirrored(start->per_normal * z, twin));
  }

  template <class T, int Twins, class Noise>
  static GA_FN Sample<T, Twins> sample(const Step<T>* lines, int, const Noise& noise) {
    const LevyStart<T>* const start = reinterpret_cast<const LevyStart<T>*>(lines);
    const LevyMove<T>* const moves = reinterpret_cast<const LevyMove<T>*>(start + 1);
    Sample<T, Twins> out{};
    Real<T> x[Twins] = {}, log_mean[Twins] = {};
    const int blocks = (int)start->count / 4;
    for (int block = 0; block < blocks; ++block) {
      const Four<Real<T>> z = noise.normals(block);
      GA_UNROLL
      for (int j = 0; j < 4; ++j) {
        move<T, Twins>(start, 4 * block + j, z.at[j], x);
        const LevyMove<T>& own = moves[4 * block + j];
        GA_UNROLL
        for (int twin = 0; twin < Twins; ++twin) {
          out.control[twin] += own.loading * x[twin];
          log_mean[twin] += own.power * x[twin];
          out.average[twin] += own.weight * Heston::gain_of<T>(x[twin]);
        }
      }
    }
    GA_UNROLL
    for (int twin = 0; twin < Twins; ++twin) {
      out.average[twin] += start->gain * Heston::gain_of<T>(log_mean[twin]);
      out.control[twin] = Heston::gain_of<T>(out.control[twin] + start->control_offset);
    }
    return out;
  }
};

}  // namespace ga

// Entry points of the CUDA backend. Every kernel takes any block size that is a multiple of the warp, and
// all but `condition` are grid-stride loops; results do not depend on the launch shape.
#include "conditioning_gradient.h"
#include "contours.h"
#include "fourier.h"
#include "lattice.h"
#include "mapped_gradient.h"
#include "tally.h"
#include "transform_gradient.h"

namespace ga {

extern __shared__ double scratch[];

GA_FN double warp_min(double x) {
  return warp_reduce(x, [](double a, double b) { return fmin(a, b); });
}

GA_FN i64 thread_in_grid() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }
GA_FN i64 threads_in_grid() { return (i64)gridDim.x * blockDim.x; }

// The four arrays that describe every row's law, as each inversion kernel receives them.
#define GA_LAW_PARAMETERS                                                          \
  const double *__restrict__ intervals, const i64 *__restrict__ row_intervals,     \
      const double *__restrict__ sources, const i64 *__restrict__ interval_sources
#define GA_LAW_OF(row)                                                \
  law_of(reinterpret_cast<const Interval*>(intervals), row_intervals, \
         reinterpret_cast<const Source*>(sources), interval_sources, row)

GA_FN Range range_of(const double* ranges, i64 row) { return reinterpret_cast<const Range*>(ranges)[row]; }

__global__ void random_words(const u32* __restrict__ counters, i64 count, u64 key,
                             u32* __restrict__ words) {
  for (i64 i = thread_in_grid(); i < count; i += threads_in_grid()) {
    const u32* counter = counters + 4 * i;
    const Four<Word> x = philox({{counter[0], counter[1], counter[2], counter[3]}}, key);
    for (int j = 0; j < 4; ++j) words[4 * i + j] = x.at[j];
  }
}

// A block takes one tile of one row at a time: a unit. Its threads run a path each, in registers,
// and leave the averages in shared memory. Its warps then reduce the tile, a strike each.
// Shared memory: 2 * Twins * kTile numbers of type T.
template <class Model, class T, int Twins, bool Quasi>
__global__ void simulate(const T* __restrict__ steps, const i64* __restrict__ row_steps,
                         const T* __restrict__ payoffs, const i64* __restrict__ row_cells,
                         const T* __restrict__ components, const i64* __restrict__ row_normals,
                         const u32* __restrict__ directions, int control, int slots, u64 seed, i64 first,
                         i64 last, i64 first_unit, i64 last_unit, i64* totals) {
  static_assert(kReplicates == kWarp, "each lane sums one replicate");
  // One plane for each number of a sample, so that a warp's accesses fall in different banks.
  T* const planes = reinterpret_cast<T*>(scratch);
  const int lane = threadIdx.x % kWarp, warp = threadIdx.x / kWarp, warps = blockDim.x / kWarp;
  const i64 tiles = (last - first + kTile - 1) / kTile;

  for (i64 unit = first_unit + blockIdx.x; unit < last_unit; unit += gridDim.x) {
    const i64 row = unit / tiles, tile = first + unit % tiles * kTile;
    const int count = last - tile < kTile ? (int)(last - tile) : kTile;
    const Step<T>* const table = reinterpret_cast<const Step<T>*>(steps) + row_steps[row];
    const int lines = (int)(row_steps[row + 1] - row_steps[row]);
    const Sequence<T> sequence = {seed, reinterpret_cast<const Loadings<T>*>(components) + row_normals[row],
                                  (int)(row_normals[row + 1] - row_normals[row]) / 4,
                                  reinterpret_cast<const Directions*>(directions)};

    for (int i = threadIdx.x; i < count; i += blockDim.x) {
      const Sample<T, Twins> sample =
          Model::template sample<T, Twins>(table, lines, Noise<T, Quasi>(sequence, (u32)(tile + i)));
      GA_UNROLL
      for (int twin = 0; twin < Twins; ++twin) {
        planes[2 * twin * kTile + i] = sample.average[twin];
        planes[(2 * twin + 1) * kTile + i] = sample.control[twin];
      }
    }
    __syncthreads();

    for (i64 cell = row_cells[row] + warp; cell < row_cells[row + 1]; cell += warps) {
      const Payoff<T> payoff = reinterpret_cast<const Payoff<T>*>(payoffs)[cell];
      Tally<T> tally;
      T own = 0;
      for (int i = lane; i < count; i += kWarp) {
        Sample<T, Twins> sample;
        GA_UNROLL
        for (int twin = 0; twin < Twins; ++twin) {
          sample.average[twin] = planes[2 * twin * kTile + i];
          sample.control[twin] = planes[(2 * twin + 1) * kTile + i];
        }
        own += tally.add(sample, payoff, control, T(1));
      }
      const double sum = team_sum(own), squares = team_sum(tally.squares), hits = team_sum(tally.hits);
      const auto add = [&](int slot, i64 amount) {
        if (amount) atomicAdd(reinterpret_cast<u64*>(totals) + cell * slots + slot, (u64)amount);
      };
      if (lane == 0) add_tile(sum, squares, hits, add);
      if (slots > kTotals && fits(squares)) add(kTotals + lane, replicate_digit(own));
    }
    __syncthreads();  // the next tile overwrites the planes
  }
}

// A warp takes a row, and its lanes the probes.
__global__ void bound_rows(GA_LAW_PARAMETERS, i64 rows, double* __restrict__ ranges) {
  const int lane = threadIdx.x % kWarp;
  for (i64 row = thread_in_grid() / kWarp; row < rows; row += threads_in_grid() / kWarp) {
    const Law law = GA_LAW_OF(row);
    Range range = first_range(law);
    for (int probe = lane; probe < 2 * kProbes; probe += kWarp) {
      double bound[1];
      tail_bounds(law, range.deviation, probe, bound);
      range.tighten(probe, bound[0]);
    }
    range.high = warp_min(range.high);
    range.low = -warp_min(-range.low);
    if (lane == 0) reinterpret_cast<Range*>(ranges)[row] = range;
  }
}

// A block takes one contour of one row. Its threads compute a node each into shared memory, then
// add all those nodes to a strike each, until no strike wants more.
// Shared memory: one Wave for each thread.
template <class Contour>
__global__ void sum_contours(GA_LAW_PARAMETERS,
                             const double* __restrict__ strikes, const i64* __restrict__ row_cells,
                             const double* __restrict__ ranges, i64 rows,
                             const double* __restrict__ contours, int contour_count,
                             double* __restrict__ puts) {
  using Wave = typename Contour::Wave;
  Wave* const waves = reinterpret_cast<Wave*>(scratch);
  for (i64 unit = blockIdx.x; unit < rows * contour_count; unit += gridDim.x) {
    const i64 row = unit / contour_count, line = unit % contour_count;
    const Law law = GA_LAW_OF(row);
    const Range range = range_of(ranges, row);
    const Contour contour = {contours[2 * line], contours[2 * line + 1]};

    for (i64 base = row_cells[row]; base < row_cells[row + 1]; base += blockDim.x) {
      const i64 cell = base + threadIdx.x;
      const bool mine = cell < row_cells[row + 1];
      const double strike = mine ? strikes[cell] : 0.0;
      typename Contour::Sum sum = contour.start(range, strike);
      sum.open &= mine;

      // The vote is also the barrier that lets the nodes be overwritten.
      for (int first = 0; __syncthreads_or(sum.open) && contour.reaches(first); first += blockDim.x) {
        Wave wave[1];
        contour.waves(law, range, first + threadIdx.x, wave);
        waves[threadIdx.x] = wave[0];
        __syncthreads();
        for (int j = 0; j < (int)blockDim.x && sum.open && contour.reaches(first + j); j += kWavesAtOnce)
          Contour::add(waves, j, sum);
      }
      const double put = sum.open ? from_bits(0x7ff8000000000000ull) : sum.put;
      if (mine) puts[line * row_cells[rows] + cell] = range.holds(strike) ? put : range.put_outside(strike);
    }
  }
}

// A warp takes a row. Each warp of the launch has `room` numbers of `space`.
__global__ void __launch_bounds__(512) invert_gradient(
    const double* intervals, const i64* row_intervals, const double* sources, const i64* interval_sources,
    const double* strikes, const i64* row_cells, const double* interval_moves, const double* source_moves,
    const i64* columns, double* gradients, i64 rows, i64 column_count, double step, double bend, i64 room,
    double* space) {
  const InversionGradientJob job = {
      reinterpret_cast<const Interval*>(intervals), row_intervals, reinterpret_cast<const Source*>(sources),
      interval_sources, strikes, row_cells, reinterpret_cast<const Source*>(interval_moves),
      reinterpret_cast<const Source*>(source_moves), columns, gradients, row_cells[rows], column_count, step, bend};
  const i64 warp = thread_in_grid() / kWarp;
  for (i64 row = warp; row < rows; row += threads_in_grid() / kWarp) differentiate_row(job, row, space + warp * room);
}

// A warp takes a strike, and its lanes the terms. Fills line `line` of the puts.
__global__ void sum_eulers(GA_LAW_PARAMETERS,
                           const double* __restrict__ strikes, const i64* __restrict__ cell_rows,
                           const double* __restrict__ ranges, i64 cells, double a, double base,
                           double slope, int averaged, const double* __restrict__ taper, int line,
                           double* __restrict__ puts) {
  const Euler euler = {a, base, slope, averaged, taper};
  const int lane = threadIdx.x % kWarp;
  for (i64 cell = thread_in_grid() / kWarp; cell < cells; cell += threads_in_grid() / kWarp) {
    const Law law = GA_LAW_OF(cell_rows[cell]);
    const Range range = range_of(ranges, cell_rows[cell]);
    const double strike = strikes[cell];
    double put = range.put_outside(strike);
    if (euler.needed(range, strike)) {  // the same for the whole warp
      const int whole = euler.whole_terms(range, strike);
      double sum = 0.0;
      for (int j = lane; j <= whole + averaged; j += kWarp) sum += euler.terms<1>(law, strike, whole, j);
      put = team_sum(sum);
    }
    if (lane == 0) puts[line * cells + cell] = put;
  }
}

// A block takes a row. Its threads are the lattice's points, and then its warps the strikes. Each block of the launch
// has 4 (most_room + kLatticePadding) numbers of `space`.
__global__ void convolve(const double* __restrict__ returns, const i64* __restrict__ row_returns,
                         const i64* __restrict__ rooms, const double* __restrict__ strikes,
                         const i64* __restrict__ row_cells, i64 rows, i64 most_room, double* space,
                         double* __restrict__ values) {
  const Team team = {(int)threadIdx.x, (int)blockDim.x};
  for (i64 row = blockIdx.x; row < rows; row += gridDim.x) {
    const Return* const own = reinterpret_cast<const Return*>(returns) + row_returns[row];
    const int count = (int)(row_returns[row + 1] - row_returns[row]);
    double* logs;
    const Masses law =
        lattice_of(team, own, count, space + blockIdx.x * 4 * (most_room + kLatticePadding), (int)rooms[row], logs);
    for (i64 cell = row_cells[row] + team.rank / kWarp; cell < row_cells[row + 1]; cell += team.size / kWarp) {
      const double value = team_sum(lattice_options(law, logs, own, count, strikes[cell]));
      if (team_rank() == 0) values[cell] = value;
    }
    team.meet();  // the next row overwrites the lattice
  }
}

// A block takes a row. Its threads are the grid's points, and then the strikes. Each has `room` numbers of `space`.
__global__ void __launch_bounds__(512) recurse_fourier(
    const double* steps, const i64* row_steps, const double* exponents, const double* log_strikes, const i64* row_cells,
    const double* constants, double* sums, i64 largest, i64 cells, i64 rows, i64 room, double* space) {
  const FourierJob job = {reinterpret_cast<const FourierStep*>(steps), row_steps, exponents, log_strikes, row_cells,
                          constants, sums, largest, cells};
  for (i64 row = blockIdx.x; row < rows; row += gridDim.x) recurse_fourier_row(job, row, space + blockIdx.x * room);
}

// Each warp has a span of the cells, and `room` numbers of `space`. Its lanes are the terms, and then the nodes.
// It moves the start of its span past the cells that it has time for.
// The bound holds the compiler to 128 registers.
__global__ void __launch_bounds__(512) condition(
    const double* amounts, const i64* counts, const double* covariances, const i64* groups, const i64* row_cells,
    const double* strikes, const double* vols, const double* aims, const i64* given_rules, const double* gauss,
    double* time_values, double* errors, i64* rules, i64 rows, i64 width, i64 vol_columns, int repeats,
    double most_work, i64* starts, const i64* ends, i64 room, double* space) {
  const ConditioningJob job = {amounts, counts, covariances, groups, row_cells, strikes, vols, aims,
                               repeats ? given_rules : nullptr, gauss, time_values, errors, rules, rows, width,
                               vol_columns};
  const i64 warp = thread_in_grid() / kWarp;
  const i64 next = condition_cells(job, CellValue{}, starts[warp], ends[warp], most_work, space + warp * room);
  team_meet();
  if (team_rank() == 0) starts[warp] = next;
}

// Likewise for the cells' gradients, by the rules given.
__global__ void __launch_bounds__(512) condition_gradient(
    const double* amounts, const i64* counts, const double* covariances, const i64* groups, const i64* row_cells,
    const double* strikes, const double* vols, const double* aims, const i64* given_rules, const double* gauss,
    double* gradients, i64 rows, i64 width, i64 vol_columns, i64 line_length, double most_work, i64* starts,
    const i64* ends, i64 room, double* space) {
  const ConditioningJob job = {amounts, counts, covariances, groups, row_cells, strikes, vols, aims, given_rules,
                               gauss, nullptr, nullptr, nullptr, rows, width, vol_columns};
  const i64 warp = thread_in_grid() / kWarp;
  const CellGradient task = {gradients, line_length};
  const i64 next = condition_cells(job, task, starts[warp], ends[warp], most_work, space + warp * room);
  team_meet();
  if (team_rank() == 0) starts[warp] = next;
}

// A warp takes a unit, which is a row at one point. Each warp of the launch has `room` numbers of `space`.
__global__ void __launch_bounds__(512) condition_mapped(
    const double* amounts, const i64* counts, const i64* maps, const double* weights, const double* units,
    const double* widths, const double* loadings, const double* residuals, const double* centres,
    const i64* row_cells, const double* strikes, const double* signs, double* results, i64 rows, i64 width,
    i64 points, double first_knot, double knot_gap, i64 first_unit, i64 last_unit, i64 room, double* space) {
  const MappedJob job = {amounts, counts, maps, weights, units, widths, loadings, residuals, centres, row_cells,
                         strikes, signs, results, rows, width, points, first_knot, knot_gap};
  const i64 warp = thread_in_grid() / kWarp;
  for (i64 unit = first_unit + warp; unit < last_unit; unit += threads_in_grid() / kWarp)
    value_mapped_row(job, (int)unit / (int)points, (int)unit % (int)points, space + warp * room);
}

// Likewise for the derivatives by the weights of `row_maps`, which has `slots` for each row.
__global__ void __launch_bounds__(512) mapped_gradient(
    const double* amounts, const i64* counts, const i64* maps, const double* weights, const double* units,
    const double* widths, const double* loadings, const double* residuals, const double* centres,
    const i64* row_cells, const double* strikes, const double* signs, double* results, i64 rows, i64 width,
    i64 points, double first_knot, double knot_gap, i64 first_unit, i64 last_unit, i64 room, double* space,
    const i64* row_maps, i64 slots) {
  const MappedJob job = {amounts, counts, maps, weights, units, widths, loadings, residuals, centres, row_cells,
                         strikes, signs, results, rows, width, points, first_knot, knot_gap};
  const i64 warp = thread_in_grid() / kWarp;
  for (i64 unit = first_unit + warp; unit < last_unit; unit += threads_in_grid() / kWarp)
    by_weights::differentiate_row(job, row_maps, slots, (int)unit / (int)points, (int)unit % (int)points,
                                  space + warp * room);
}

}  // namespace ga

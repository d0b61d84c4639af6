// The gradient of square-root puts: the transform's recursion in reverse, inverted on a hyperbola.
// backends/reference/inversion_gradient.py is the same arithmetic in NumPy.
//
// A team takes a row. With a lane for each node it finds the exponent's derivative by each column, and then
// with a lane for each strike it adds those nodes' terms to every column.
#pragma once
#include "contours.h"

namespace ga {

constexpr int kMoves = 4;              // INVERSION_MOVES in inversion_gradient.py
constexpr double kSmallTerm = -34.0;   // a term below 2 to this power ends its sum
enum { kPutColumn, kStrikeColumn };

// An `InversionGradientJob` and its result.
struct InversionGradientJob {
  const Interval* intervals;
  const i64* row_intervals;
  const Source* sources;
  const i64* interval_sources;
  const double* strikes;
  const i64* row_cells;
  const Source* interval_moves;  // in each, `mass` is the growth's
  const Source* source_moves;
  const i64* columns;
  double* gradients;
  i64 cells, column_count;
  double step, bend;
};

// A team's workspace. Each entry has a number for every lane.
struct NodeTables {
  double* space;

  GA_FN double* entry(int which) const { return space + which * kTeamLanes; }
  GA_FN double* wave(int field) const { return entry(field); }
  GA_FN double* term(int node) const { return entry(4 + 2 * node); }
  GA_FN double* slope(i64 column) const { return term(kTeamLanes) + 2 * column * kTeamLanes; }
  GA_FN Complex read(const double* place) const {
    return {load(place + team_rank()), load(place + kTeamLanes + team_rank())};
  }
  GA_FN void write(double* place, Complex value) const {
    store(place + team_rank(), value.re);
    store(place + kTeamLanes + team_rank(), value.im);
  }
  GA_FN void add(double* place, Complex value) const {
    const Complex before = read(place);
    write(place, {before.re + value.re, before.im + value.im});
  }
};

GA_FN Range team_range(Law law) {
  constexpr int chains = 3;
  const Range range = first_range(law);
  F64 low = splat(range.low), high = splat(range.high);
  GA_ROLLED for (int first = chains * team_rank(); first < 2 * kProbes; first += chains * kTeamLanes) {
    F64 bounds[chains];
    tail_bounds(law, range.deviation, first, bounds);
    GA_UNROLL
    for (int i = 0; i < chains; ++i) {
      if (first + i * kLanes<double> < kProbes) high = bounds[i] < high ? bounds[i] : high;
      else low = -bounds[i] > low ? -bounds[i] : low;
    }
  }
  return {team_max(low), -team_max(-high), range.deviation, range.mean};
}

// 1 / (1 + a c)
GA_FN Complex damping(Complex a, double c) {
  const F64 re = a.re * c + 1.0, im = a.im * c, scale = reciprocal(re * re + im * im);
  return {re * scale, -im * scale};
}

// What some sources give, each of which adds mass a / (1 + a c) to the exponent.
struct SourceSums {
  Complex by_a, by_mass[kMoves], by_c[kMoves];

  // `once` is the damping and `twice` its square, both times the derivative by what the source gives.
  GA_FN void add(Complex once, Complex twice, double mass, const Source* moves) {
    by_a = {by_a.re + twice.re * mass, by_a.im + twice.im * mass};
    GA_UNROLL
    for (int k = 0; k < kMoves; ++k) {
      const double spread_mass = mass * moves[k].c;
      by_mass[k] = {by_mass[k].re + once.re * moves[k].mass, by_mass[k].im + once.im * moves[k].mass};
      by_c[k] = {by_c[k].re + twice.re * spread_mass, by_c[k].im + twice.im * spread_mass};
    }
  }
};

// Fills each column's slope with minus the exponent's derivative at z. The recursion's `a` are kept after those.
GA_SHARED_FN void reverse_transform(const InversionGradientJob& job, i64 row, Complex z, NodeTables tables) {
  const Law law = law_of(job.intervals, job.row_intervals, job.sources, job.interval_sources, row);
  GA_ROLLED for (i64 column = 0; column < job.column_count; ++column) tables.write(tables.slope(column), Complex{});
  tables.write(tables.slope(kPutColumn), {splat(1.0), F64{}});
  tables.write(tables.slope(kStrikeColumn), z);
  Complex a = {};
  GA_ROLLED for (int j = law.count - 1; j >= 0; --j) {
    a = {a.re + z.re * law.intervals[j].weight, a.im + z.im * law.intervals[j].weight};
    tables.write(tables.slope(job.column_count + j), a);
    a = spread(a, law.intervals[j].c, law.intervals[j].growth);
  }
  Complex by_a = {splat(1.0), F64{}};
  GA_ROLLED for (int j = 0; j < law.count; ++j) {
    const i64 interval = job.row_intervals[row] + j;
    a = tables.read(tables.slope(job.column_count + j));
    SourceSums sums = {};
    const Complex damped = damping(a, law.intervals[j].c), carried = times(by_a, damped);
    sums.add(carried, times(carried, damped), law.intervals[j].growth, job.interval_moves + interval * kMoves);
    GA_ROLLED for (i64 s = law.first_source[j]; s < law.first_source[j + 1]; ++s) {
      const Complex once = damping(a, law.sources[s].c);
      sums.add(once, times(once, once), law.sources[s].mass, job.source_moves + s * kMoves);
    }
    by_a = sums.by_a;
    const i64* const columns = job.columns + interval * (1 + kMoves);
    if (columns[0] >= 0) tables.add(tables.slope(columns[0]), times({-z.re, -z.im}, by_a));
    GA_UNROLL
    for (int k = 0; k < kMoves; ++k) {
      const Complex spread_part = times(a, sums.by_c[k]);
      const Complex slope = times(a, {spread_part.re - sums.by_mass[k].re, spread_part.im - sums.by_mass[k].im});
      if (columns[1 + k] >= 0) tables.add(tables.slope(columns[1 + k]), slope);
    }
  }
}

// Adds the nodes in hand to the strikes from `cell` on, and returns which of those want more.
GA_SHARED_FN Mask add_nodes(const InversionGradientJob& job, i64 cell, int columns, Mask open, NodeTables tables) {
  const F64 strike = load(job.strikes + cell);
  GA_ROLLED for (int node = 0; node < kTeamLanes; ++node) {
    const F64 size = tables.wave(0)[node] * strike + tables.wave(1)[node];
    const F64 half_turns = tables.wave(2)[node] * strike + tables.wave(3)[node];
    const F64 whole = half_turns + kRounder, angle = half_turns - (whole - kRounder);
    const F64 modulus = negate_if_odd(two_to(size < 600.0 ? size : splat(600.0)), to_bits(whole));
    open = open & (size > kSmallTerm);
    tables.write(tables.term(node), {open ? modulus * cos_pi(angle) : F64{}, open ? modulus * sin_pi(angle) : F64{}});
  }
  GA_ROLLED for (int column = 0; column < columns; ++column) {
    const double* const slopes = tables.slope(column);
    F64 by_real{}, by_imaginary{};
    for (int node = 0; node < kTeamLanes; ++node) {
      const Complex term = tables.read(tables.term(node));
      by_real += term.im * slopes[node];
      by_imaginary += term.re * slopes[kTeamLanes + node];
    }
    double* const total = job.gradients + column * job.cells + cell;
    store(total, load(total) + (by_real + by_imaginary));
  }
  return open;
}

// Adds to a row's cells of the result, which start at zero. While it works, the last line says which are open.
GA_FN void differentiate_row(const InversionGradientJob& job, i64 row, double* space) {
  const NodeTables tables = {space};
  const Law law = law_of(job.intervals, job.row_intervals, job.sources, job.interval_sources, row);
  const Range range = team_range(law);
  const Hyperbola contour = {job.step, job.bend};
  const i64 first_cell = job.row_cells[row];
  const int count = (int)(job.row_cells[row + 1] - first_cell);
  double* const totals = job.gradients + first_cell;
  double* const unsettled = totals + job.column_count * job.cells;
  int columns = kStrikeColumn + 1;
  GA_ROLLED for (i64 i = job.row_intervals[row] * (1 + kMoves); i < job.row_intervals[row + 1] * (1 + kMoves); ++i)
    columns = job.columns[i] < columns ? columns : (int)job.columns[i] + 1;

  // The pole at zero gives half of the put's payoff at the mean, and beyond the range there is nothing else.
  GA_ACROSS_TEAM(i, count) {
    const F64 strike = load(job.strikes + first_cell + i);
    const Mask open = within(range, strike);
    const F64 share = open ? splat(0.5) : strike >= range.high ? splat(1.0) : F64{};
    store(unsettled + i, open ? splat(1.0) : F64{});
    store(totals + i, open ? residue(range, contour.period(range), strike) : share * (strike - range.mean));
    store(totals + kStrikeColumn * job.cells + i, share);
    GA_ROLLED for (i64 j = job.row_intervals[row]; j < job.row_intervals[row + 1]; ++j)
      if (job.columns[j * (1 + kMoves)] >= 0) store(totals + job.columns[j * (1 + kMoves)] * job.cells + i, -share);
  }
  bool any_open = true;
  GA_ROLLED for (int first = 0; any_open && contour.reaches(first); first += kTeamLanes) {
    Hyperbola::Wave wave[1];
    contour.waves(law, range, first + team_rank(), wave);
    team_meet();
    tables.write(tables.wave(0), {wave[0].decay, wave[0].size});
    tables.write(tables.wave(2), {wave[0].frequency, wave[0].phase});
    reverse_transform(job, row, {wave[0].decay * (1.0 / kLog2E), wave[0].frequency * kPi}, tables);
    team_meet();
    F64 still_open{};
    GA_ACROSS_TEAM(i, count) {
      Mask open = load(unsettled + i) > 0.0;
      if (any(open)) open = add_nodes(job, first_cell + i, columns, open, tables);
      store(unsettled + i, open ? splat(1.0) : F64{});
      still_open += load(unsettled + i);
    }
    any_open = team_max(still_open) > 0.0;
  }
  team_meet();
}

}  // namespace ga

// The models on offer: each one's fields for one underlying, and the `model` that they make.
// A field's `paths` are those within the model that it supplies. `volsOf` is another model whose
// volatilities, from a file, it takes.

import { tidy } from "./numbers.js";

const VOL = { name: "vol", label: "Volatility, %", percent: true, start: () => "30", paths: ["vol"] };
const INTENSITY = { name: "intensity", label: "Jumps a year", start: () => "1", paths: ["intensity"] };
const plain = (name, label, start) => ({ name, label, start: () => start, paths: [name] });

export const MODELS = {
  black: {
    title: "Black",
    fields: [
      VOL,
      { name: "decay", label: "Corr. decay", optional: true, paths: ["correlation_decay"],
        help: "Contracts that expire t years apart have a correlation of exp(-this × t)" },
    ],
    model: ({ vol, decay }) => ({ vol, correlation_decay: decay }),
  },
  markov_functional: {
    title: "Markov-functional",
    volsOf: "black",
    fields: [
      VOL,
      { name: "driverReversion", label: "Mean reversion", optional: true, paths: ["mean_reversion"],
        help: "Of the short-term factor, a year" },
      { name: "longRatio", label: "Long vol ratio", optional: true, paths: ["long_vol_ratio"],
        help: "The long-term factor's volatility over the short-term one's" },
    ],
    model: ({ vol, driverReversion, longRatio }) => ({
      vol, mean_reversion: driverReversion, long_vol_ratio: longRatio,
    }),
  },
  square_root: {
    title: "Square root",
    fields: [
      VOL,
      { name: "reversion", label: "Mean reversion", optional: true, paths: ["mean_reversion"], help: "A year" },
      { name: "jumps", label: "Jumps a year", optional: true, paths: ["jumps", "jumps.intensity"] },
      { name: "jump", label: "Mean jump", optional: true, paths: ["jumps.mean"], help: "In price units" },
    ],
    model: ({ vol, reversion, jumps, jump }) => ({
      vol,
      mean_reversion: reversion,
      jumps: (jumps ?? jump) === undefined ? undefined : { intensity: jumps, mean: jump },
    }),
  },
  bachelier: {
    title: "Bachelier",
    fields: [
      { name: "normal", label: "Normal vol", paths: ["vol"], help: "In price units per square root of a year",
        start: (level) => (level ? String(Number((0.3 * Math.abs(level)).toPrecision(2))) : "") },
    ],
    model: ({ normal }) => ({ vol: normal }),
  },
  heston: {
    title: "Heston",
    fields: [
      { ...VOL, paths: ["v0"] },
      { name: "long", label: "Long-run vol, %", percent: true, start: () => "30", paths: ["theta"] },
      { name: "kappa", label: "Reversion speed", start: () => "2", paths: ["kappa"], help: "Of the variance, a year" },
      { name: "volOfVol", label: "Vol of vol", start: () => "0.6", paths: ["vol_of_vol"] },
      { name: "rho", label: "Price-vol corr.", start: () => "-0.3", paths: ["rho"] },
    ],
    model: ({ vol, long, kappa, volOfVol, rho }) => ({
      v0: tidy(vol ** 2), kappa, theta: tidy(long ** 2), vol_of_vol: volOfVol, rho,
    }),
  },
  merton: {
    title: "Merton",
    fields: [
      VOL,
      INTENSITY,
      { name: "jumpMean", label: "Mean log jump", start: () => "-0.1", paths: ["jump_mean"] },
      { name: "jumpVol", label: "Jump vol, %", percent: true, start: () => "20", paths: ["jump_vol"] },
    ],
    model: ({ vol, intensity, jumpMean, jumpVol }) => ({ vol, intensity, jump_mean: jumpMean, jump_vol: jumpVol }),
  },
  kou: {
    title: "Kou",
    fields: [
      VOL,
      INTENSITY,
      { name: "upChance", label: "Upward, %", percent: true, start: () => "40", paths: ["up_probability"] },
      { name: "upRate", label: "Up rate", start: () => "10", paths: ["up_rate"], help: "One over the mean rise" },
      { name: "downRate", label: "Down rate", start: () => "5", paths: ["down_rate"], help: "One over the mean fall" },
    ],
    model: ({ vol, intensity, upChance, upRate, downRate }) => ({
      vol, intensity, up_probability: upChance, up_rate: upRate, down_rate: downRate,
    }),
  },
  nig: {
    title: "NIG",
    fields: [plain("alpha", "Alpha", "8"), plain("beta", "Beta", "-2"), plain("delta", "Delta", "0.7")],
    model: ({ alpha, beta, delta }) => ({ alpha, beta, delta }),
  },
  variance_gamma: {
    title: "Variance gamma",
    fields: [VOL, plain("nu", "Nu", "0.2"), plain("theta", "Theta", "-0.1")],
    model: ({ vol, nu, theta }) => ({ vol, nu, theta }),
  },
  cgmy: {
    title: "CGMY",
    fields: [plain("c", "C", "0.5"), plain("g", "G", "5"), plain("m", "M", "8"), plain("y", "Y", "0.7")],
    model: ({ c, g, m, y }) => ({ c, g, m, y }),
  },
};

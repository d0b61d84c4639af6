"""Four pictures of a trade, as lines of figures. The desk page and the plots both draw these."""

import datetime
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field

from gpu_asian.backends.interface import Progress, no_progress
from gpu_asian.backends.selection import select_backend
from gpu_asian.base.pauses import pause
from gpu_asian.base.values import DAYS_A_YEAR, Value, changed
from gpu_asian.contracts.average import Average, label_of
from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError
from gpu_asian.market.forwards import Contracts
from gpu_asian.market.snapshot import Market, listing_for
from gpu_asian.methods.settings import MonteCarlo
from gpu_asian.models.bachelier import Bachelier
from gpu_asian.models.black import Black
from gpu_asian.models.heston import Heston
from gpu_asian.models.square_root import SquareRoot
from gpu_asian.plan.positions import legs_of
from gpu_asian.pricing.intake import parse_options
from gpu_asian.pricing.requests import PriceRequest
from gpu_asian.pricing.results import Failure, Fixing, Stamped, TradeResult, stamp
from gpu_asian.pricing.strikes import strike_of
from gpu_asian.pricing.trades import price
from gpu_asian.risk.distributions import distribution
from gpu_asian.risk.implied.requests import Convention
from gpu_asian.risk.implied.vols import implied_vol

MOST_TRADES = 6
LEVELS = 121  # of a density
PATHS = tuple(2**n for n in range(8, 18))

Name = Literal["curve", "density", "smile", "convergence"]

_NAMES = {
    "black": "Black",
    "two_factor": "Two-factor",
    "square_root": "Square root",
    "bachelier": "Bachelier",
    "heston": "Heston",
    "merton": "Merton",
    "kou": "Kou",
    "nig": "NIG",
    "variance_gamma": "Variance gamma",
    "cgmy": "CGMY",
    "markov_functional": "Markov-functional",
}
_HESTON = {"kappa": 2.0, "vol_of_vol": 0.6, "rho": -0.3}
# Each from a volatility and the forward.
_RIVALS: dict[str, Callable[[float, float], Value]] = {
    "black": lambda vol, _: Black(vol=vol),
    "square_root": lambda vol, _: SquareRoot(vol=vol),
    "bachelier": lambda vol, forward: Bachelier(vol=vol * forward),
    "heston": lambda vol, _: Heston.model_validate({"v0": vol**2, "theta": vol**2, **_HESTON}),
}
_DEVIATIONS = np.linspace(-2, 2, 17)  # of the smile's strikes from the forward
_MATCHING_STEPS = 2  # each leaves a tenth of the miss, or less
_ROUGHEST_VOL = 0.01  # a volatility whose error is more than this share of it is left out


class Line(Value):
    """One series."""

    name: str
    x: list[datetime.date] | list[float]
    y: list[float | None]
    errors: list[float | None] | None = None
    """For Monte Carlo: one standard error of each `y`."""
    style: Literal["line", "points", "area", "dashed"] = "line"


class Picture(Value):
    """Lines on one pair of axes, or why there are none."""

    name: Name
    title: str
    x_label: str = ""
    y_label: str = ""
    log_x: bool = False
    lines: list[Line] = Field(default_factory=list)
    strike: float | None = None
    """Where to mark it on the x axis."""
    note: str = ""
    """What is needed to read it rightly. With no lines, why."""
    warnings: list[str] = Field(default_factory=list)
    """Those that the note includes."""


class TradePictures(Value):
    """One trade's four pictures, or its failure."""

    id: str | None = None
    pictures: list[Picture] = Field(default_factory=list)
    failure: Failure | None = None


class PicturesResult(Stamped):
    """Pictures for each trade, in the order of the trades."""

    results: list[TradePictures]


class _NoPictureError(Exception):
    """Its text says why."""


def _sound(result: Any) -> Any:
    if result.failure:
        raise _NoPictureError(result.failure.message.removeprefix(f"{result.failure.field}: "))
    return result


def _finite(figures: Any) -> list[float | None]:
    return [None if each is None or not np.isfinite(each) else float(each) for each in figures]


class _Subject:
    """A trade that has a price. A strip's density and smile are those of its middle month."""

    def __init__(self, market: Market, trade: Trade, priced: TradeResult, backend: str | None, seed: int):
        self.strike = strike_of(trade) if priced.strike is None else priced.strike
        trade = changed(trade, strike=self.strike)
        self.market, self.trade, self.priced, self.backend, self.seed = market, trade, priced, backend, seed
        self.part = priced.months[len(priced.months) // 2] if priced.months else priced
        average = changed(trade.average, period=self.part.id) if priced.months else trade.average
        self.month = changed(trade, average=average, premium=None)
        self.label = label_of(average)[:40]
        self.legs = dict(legs_of(market, trade))
        self.single = list(self.legs.values()) == [1.0] and trade.style == "average_price" and not trade.fx

    def _x(self, time: float) -> Any:
        today = self.market.valuation_date
        return today + datetime.timedelta(round(time * DAYS_A_YEAR)) if today else time

    def _forwards(self, name: str, horizon: float) -> tuple[list[Any], list[float]]:
        forward, listing = self.market.underlyings[name].forward, listing_for(self.market, name)
        if isinstance(forward, Contracts) and listing:
            months = sorted(forward.contracts)
            days = listing.last_trading_days(np.array(months, dtype="datetime64[M]")).tolist()
            live = [i for i, day in enumerate(days) if self._x(0) <= day]
            live = live[: 1 + sum(days[i] < self._x(max(2 * horizon, 2.0)) for i in live)]
            return [days[i] for i in live], [forward.contracts[months[i]] for i in live]
        times = tuple(np.linspace(0, max(horizon, 1 / 12), 49).tolist())
        probe = Trade(underlying=name, option="call", strike=0.0, average=Average(times=times))
        request = {"market": self._under(Bachelier(vol=0.0), name), "trades": [probe], "explain": True}
        fixings = _sound(price(request, self.backend).results[0]).fixings
        return [self._x(each.time) for each in fixings], [each.price for each in fixings]

    def curve(self) -> dict[str, Any]:
        """Each leg's forwards, in the trade's unit, and the prices that the trade averages."""
        fixings = [each for part in self.priced.months or [self.priced] for each in part.fixings or ()]
        lines, horizon = [], max((each.time for each in fixings), default=1.0)
        for name, weight in self.legs.items():
            x, y = self._forwards(name, horizon)
            title = name if abs(weight) == 1 else f"{abs(weight):.4g} x {name}"
            lines.append(Line(name=title, x=x, y=[abs(weight) * each for each in y]))

        def level(fixing: Fixing) -> float:
            return fixing.price * abs(self.legs.get(fixing.underlying or next(iter(self.legs)), 1.0))

        for known, title in ((False, "Fixings to come"), (True, "Known fixings")):
            if own := [each for each in fixings if each.known == known]:
                x = [self._x(each.time) for each in own]
                lines.append(Line(name=title, x=x, y=list(map(level, own)), style="points"))
        dated = self.market.valuation_date
        note = "Each contract stands at its last trading day." * any(each.contract for each in fixings)
        return {"lines": lines, "x_label": "" if dated else "Years", "y_label": "Price", "note": note}

    def _under(self, model: Value, name: str | None = None) -> Market:
        name, known = name or next(iter(self.legs)), self.market.underlyings
        return changed(self.market, underlyings=known | {name: changed(known[name], model=model)})

    def _vols(self, market: Market, strikes: list[float], convention: Convention) -> list[float | None]:
        """From the options that are out of the money, whose prices are all time value."""
        forward = self.part.forward or 0.0
        trades = [changed(self.month, strike=k, option="call" if k >= forward else "put") for k in strikes]
        found = implied_vol({"market": market, "trades": trades, "convention": convention}, self.backend)
        _sound(found.results[len(strikes) // 2])
        return [
            each.vol if each.vol and (each.error_estimate or 0.0) < _ROUGHEST_VOL * each.vol else None
            for each in found.results
        ]

    def _vol(self, market: Market, strike: float, convention: Convention) -> float:
        if not (vol := self._vols(market, [strike], convention)[0]):
            raise _NoPictureError("the option has too little time value to give a volatility.")
        return vol

    def density(self) -> dict[str, Any]:
        """Where `distribution` cannot give the market's own, it is Black's at this strike's volatility."""

        def law_in(market: Market) -> Any:
            request = {"market": market, "trades": [self.month], "points": LEVELS}
            return distribution(request, self.backend).results[0]

        law, notes = law_in(self.market), []
        if law.failure and law.failure.code == "method_not_applicable" and self.single:
            vol = self._vol(self.market, self.strike, "black")
            law = law_in(self._under(Black(vol=vol)))
            notes.append(f"Under Black's model at {vol:.2%}, this strike's volatility, with no smile.")
        line = Line(name="Density", x=_sound(law).levels.tolist(), y=_finite(law.density), style="area")
        spread = f", standard deviation {law.variance**0.5:.4g}" if law.variance else ""
        notes += [f"Mean {law.mean:.6g}{spread}.", *law.warnings]
        terms = {"x_label": "Average", "y_label": "Density", "strike": self.strike}
        return {"lines": [line], "note": " ".join(notes), "warnings": law.warnings, **terms}

    def smile(self) -> dict[str, Any]:
        """The market's own model, and the others with the same volatility at the money."""
        forward = self.part.forward or 0.0
        lognormal = self.single and forward > 0
        convention: Convention = "turnbull_wakeman" if lognormal else "bachelier"
        level = self._vol(self.market, forward, convention)
        at_the_money = {"market": self.market, "trades": [changed(self.month, strike=forward)]}
        deviation = _sound(price(at_the_money, self.backend).results[0]).price * np.sqrt(2 * np.pi)
        steps = deviation * _DEVIATIONS
        strikes = (forward * np.exp(steps / forward) if lognormal else forward + steps).tolist()

        def line(name: str, market: Market, style: Literal["line", "dashed"]) -> Line:
            scale, vols = 100 if lognormal else 1, self._vols(market, strikes, convention)
            return Line(name=name, x=strikes, y=[each and scale * each for each in vols], style=style)

        kinds = dict.fromkeys(self.market.underlyings[name].model.kind for name in self.legs)
        lines = [line(f"{' and '.join(_NAMES[kind] for kind in kinds)} (priced)", self.market, "line")]
        note = "Turnbull-Wakeman, matched at the money." if lognormal else "Only a normal volatility applies."
        for kind in (kind for kind in _RIVALS if lognormal and kind not in kinds):
            try:
                vol = level
                for _ in range(_MATCHING_STEPS):
                    vol *= level / self._vol(self._under(_RIVALS[kind](vol, forward)), forward, convention)
                lines.append(line(_NAMES[kind], self._under(_RIVALS[kind](vol, forward)), "dashed"))
            except (InputError, _NoPictureError):
                note += f" {_NAMES[kind]} cannot."
                continue
            if kind == "heston":
                note += " Heston has kappa {:g}, vol of vol {}, rho {}.".format(*_HESTON.values())
        unit = "Implied vol, %" if lognormal else "Normal vol"
        return {
            "lines": lines,
            "x_label": "Strike",
            "y_label": unit,
            "strike": self.strike,
            "note": note,
        }

    def convergence(self) -> dict[str, Any]:
        """Plain paths, and those of the default settings, beside the price that `auto` gives."""
        plain = MonteCarlo(seed=self.seed, sequence="pseudo", antithetic=False, control_variate=False)
        lines, request = [], {"market": self.market, "trades": [self.trade]}
        for name, method in (("Plain paths", plain), ("Variance reduced", MonteCarlo(seed=self.seed))):
            methods = (changed(method, paths=paths) for paths in PATHS)
            runs = [_sound(price(request | {"method": each}, self.backend).results[0]) for each in methods]
            x = [float(run.paths or paths) for run, paths in zip(runs, PATHS, strict=True)]
            errors = [run.error_estimate for run in runs]
            lines.append(Line(name=name, x=x, y=[run.price for run in runs], errors=errors))
        simulated = self.priced.method == "monte_carlo"
        name = f"{'Best estimate' if simulated else 'Exact'} {self.priced.price:.6g}"
        ends = [float(PATHS[0]), float(PATHS[-1])]
        lines.append(Line(name=name, x=ends, y=[self.priced.price] * 2, style="dashed"))
        note = "Bands are 95% intervals." + " This model has no exact price." * simulated
        return {"lines": lines, "x_label": "Paths", "y_label": "Price", "log_x": True, "note": note}

    def picture(self, name: Name) -> Picture:
        """One that cannot be made says why, and stops no other."""
        pause()
        title = {
            "curve": "Forward curve",
            "density": f"Density of the average, {self.label}",
            "smile": f"Smile by model, {self.label}",
            "convergence": "Monte Carlo convergence",
        }[name]
        try:
            return Picture(name=name, title=title, **getattr(self, name)())
        except InputError as error:
            why = f"{error.problem}. {error.cure}"
        except _NoPictureError as error:
            why = str(error)
        return Picture(name=name, title=title, note=f"Not drawn: {why}")


def pictures(
    request: PriceRequest | Mapping[str, Any], backend: str | None = None, *, progress: Progress | None = None
) -> PicturesResult:
    """The forward curve, the density, the smiles and Monte Carlo's convergence, for each trade.

    The arguments and errors are those of `price`. The pictures choose their own methods, and take only the
    seed of the request's.
    """
    parsed, trades, failures = parse_options(PriceRequest, request, "pictures")
    if (count := len(trades) + len(failures)) > MOST_TRADES:
        raise InputError("trades", f"there are {count:,} to draw", f"Give {MOST_TRADES} or fewer.")
    stamped = stamp(select_backend(backend).name, parsed.method)
    results = {number: TradePictures(id=each.id, failure=each.failure) for number, each in failures.items()}
    explained = {"market": parsed.market, "trades": list(trades.values()), "explain": True}
    prices = price(explained, backend).results if trades else []
    for i, ((number, trade), priced) in enumerate(zip(trades.items(), prices, strict=True)):
        if fault := priced.failure:
            field = fault.field.replace(f"trades[{i}]", f"trades[{number}]")
            fault = changed(fault, field=field, message=field + fault.message.removeprefix(fault.field))
            results[number] = TradePictures(id=trade.id, failure=fault)
            continue
        subject = _Subject(parsed.market, trade, priced, backend, stamped["seed"])
        names: tuple[Name, ...] = "curve", "density", "smile", "convergence"
        results[number] = TradePictures(id=trade.id, pictures=list(map(subject.picture, names)))
        (progress or no_progress)((i + 1) / len(trades))
    return PicturesResult(**stamped, results=[results[number] for number in sorted(results)])

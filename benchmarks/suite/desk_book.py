"""A book of 300 trades on one product: the work for the Greeks' buckets, value at risk and exposure."""

from datetime import date

import numpy as np

from suite.work import Request

_TRADES = 300
_MONTHS = 36
_BOOKS = ("producers", "airlines", "refiners")
_COUNTERPARTIES = 10
# For every ten trades. A strip is a quarter or a year of monthly options.
_SHAPES = ("month",) * 5 + ("quarter",) * 2 + ("year", "swap", "collar")
_LENGTHS = {"month": 1, "quarter": 3, "year": 12, "swap": 12, "collar": 3}


def desk_book(market: Request) -> list[Request]:
    """Options, strips, swaps and collars over three years, from the month in progress. The seed is fixed."""
    generator = np.random.default_rng(0)
    this_month = np.datetime64(date.fromisoformat(market["valuation_date"]), "M")
    contracts = market["underlyings"]["CL"]["forward"]["contracts"]
    trades = []
    for number in range(_TRADES):
        shape = _SHAPES[number % len(_SHAPES)]
        first_month = this_month + int(generator.integers(_MONTHS - _LENGTHS[shape] + 1))
        months = [str(first_month + offset) for offset in range(_LENGTHS[shape])]
        forward = contracts[str(first_month + 2)]
        strike = round(2 * forward * generator.uniform(0.7, 1.3)) / 2
        trade: Request = {
            "id": f"T{number + 1}",
            "book": _BOOKS[number % len(_BOOKS)],
            "counterparty": f"C{generator.integers(_COUNTERPARTIES) + 1}",
            "underlying": "CL",
            "average": {"period": months[0] if shape == "month" else f"{months[0]}..{months[-1]}"},
            "lots": int(generator.choice([-1, 1]) * generator.integers(5, 100)),
        }
        if shape == "swap":
            trade |= {"kind": "swap", "strike": round(forward, 2)}
        elif shape == "collar":
            put = {"option": "put", "strike": round(0.85 * forward)}
            call = {"option": "call", "strike": round(1.15 * forward), "quantity": -1}
            trade |= {"kind": "structure", "trades": [put, call]}
        else:
            trade |= {"option": "call" if strike > forward else "put", "strike": strike}
        trades.append(trade)
    return trades

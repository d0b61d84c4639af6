"""Requests for the risk routes that work as pasted. Their figures are illustrative."""

from typing import Any

from .examples import LISTED_GRID, SEASONED_MONTH

_MARKET: Any = SEASONED_MONTH["market"]
_YESTERDAY = {
    "valuation_date": "2024-04-02",
    "rate": 0.0495,
    "underlyings": {
        "CL": _MARKET["underlyings"]["CL"]
        | {
            "forward": {"contracts": {"2024-05": 85.1, "2024-06": 84.2, "2024-07": 83.4, "2024-08": 82.7}},
            "model": {"kind": "black", "vol": 0.27},
        }
    },
}
_CALL = {
    "id": "may-85c",
    "underlying": "CL",
    "option": "call",
    "strike": 85,
    "average": {"period": "2024-05"},
}
_BOOK = {"market": _MARKET, "trades": [_CALL | {"lots": 50, "premium": 2.5}]}
_GRID = LISTED_GRID | {"market": _MARKET, "months": 2, "strikes": [80, 85, 90]}
_QUOTES = [
    {"contract": contract, "option": "put" if strike < 83 else "call", "strike": strike, "price": price}
    for contract, prices in {"2024-06": (0.56, 1.53, 3.03, 1.27), "2024-08": (1.93, 3.54, 4.04, 2.35)}.items()
    for strike, price in zip((75, 80, 85, 90), prices, strict=True)
]


def _one(summary: str, request: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {"wti": {"summary": summary, "value": request}}


BY_PATH = {
    "/calibrate": _one(
        "A Black surface from listed WTI options", {"market": _MARKET, "model": "black", "quotes": _QUOTES}
    ),
    "/exposure": _one(
        "One counterparty, in a month's time and at the last fixing",
        {
            "market": _MARKET,
            "trades": [_CALL | {"lots": 50, "counterparty": "Acme"}],
            "horizons": ["2024-05-03", "2024-05-31"],
        },
    ),
    "/implied-vol": _one("The brokers' volatility of a premium", _BOOK),
    "/implied-vol/grid": _one("The skew of the square-root model", LISTED_GRID | {"strikes": [75, 85, 95]}),
    "/pnl": _one("A day's change in one trade", _BOOK | {"previous_market": _YESTERDAY}),
    "/pnl/grid": _one("A day's change in two months", _GRID | {"previous_market": _YESTERDAY}),
    "/value-at-risk": _one(
        "The worse of a fall and a twist, a day later",
        _BOOK
        | {
            "confidence": 0.5,
            "moves": [
                {"id": "fall", "relative_prices": {"CL": -0.05}, "vols": {"CL": 0.02}, "days": 1},
                {"id": "twist", "prices": {"CL": {"2024-06": 1.0, "2024-07": -1.0}}, "days": 1},
            ],
        },
    ),
    "/scenarios": _one("Five dollars each way", _BOOK | {"price_shifts": [-5, 0, 5]}),
    "/scenarios/grid": _one("The default ladder", _GRID),
}

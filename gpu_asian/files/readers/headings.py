"""The headings that several kinds of file share, as `plain` spells them."""

from collections.abc import Sequence

from gpu_asian.files.tabular.table import columns, words

DATES = (
    {"tradedate", "tradingdate", "asof", "asofdate", "valuationdate", "businessdate", "bizdt", "cobdate"},
    {"pricedate", "pricingdate", "fixingdate", "curvedate", "observationdate", "quotedate"},
    {"date", "dates", "day", "datum", "datetime", "timestamp", "timeperiod", "effectivedate"},
)
CONTRACTS = {
    "contract", "contractcode", "contractname", "symbol", "ticker", "code", "ric", "instrument", "future",
    "contractmonth", "deliverymonth", "delivery", "month", "mth", "mthstrike", "monthstrike", "mmy",
    "period", "deliveryperiod", "strip", "optionmonth", "nearby", "tenor", "deliverydate",
}  # fmt: skip
EXPIRIES = {
    "expiry", "expirydate", "expiration", "expirationdate", "expires", "optionexpiry", "maturity",
    "lasttrade", "lasttradedate", "lasttradingday", "lasttradingdate", "lasttradeabledt", "ltd",
    "prompt", "promptdate", "valuedate", "expirymonth", "maturitydate",
}  # fmt: skip
YEARS = {"contractyear", "deliveryyear", "year"}
PRODUCTS = ({"productsymbol", "productcode", "root", "sym"}, {"product", "commodity", "underlying", "metal"})
STRIKES = {"strike", "strikeprice", "strkpx", "exerciseprice", "k"}
MONTH_OR_STRIKE = {"mthstrike", "monthstrike"}
SIDES = {"option", "optiontype", "type", "callput", "putcall", "cp", "pc", "callorput", "right", "side"}
SIDE_OF = {"c": "call", "call": "call", "calls": "call", "p": "put", "put": "put", "puts": "put"}

_SETTLEMENTS = {"settle", "sett", "settlement", "settleprice", "settlementprice", "pxsettle", "settlements"}
_PRICES = {
    "price", "close", "closeprice", "closingprice", "closelast", "forward", "forwardprice", "futuresprice",
    "value", "obsvalue", "fixing", "fixings", "mid", "premium",
}  # fmt: skip
LASTS = {"last", "lastprice", "pxlast"}
NOT_PRICES = {
    "prior", "prev", "previous", "yesterday", "change", "chg", "chge", "date", "time", "type", "volume",
    "stock", "stocks", "interest", "oi", "open", "high", "low", "bid", "ask", "currency", "unit",
    "vol", "volatility",
}  # fmt: skip


def date_column(headings: Sequence[str]) -> int | None:
    """The column of the day that the figures are for."""
    return next((i for group in DATES for i in columns(headings, group)), None)


def price_ranks(headings: Sequence[str]) -> list[list[int]]:
    """The columns that could be the price, likeliest first. Yesterday's settlement is never one."""

    def saying(wanted: set[str]) -> list[int]:
        return [i for i, each in enumerate(map(words, headings)) if each & wanted and not each & NOT_PRICES]

    def named(meanings: set[str]) -> list[int]:
        return [
            i for i in columns(headings, meanings) if not words(headings[i]) & {"prior", "prev", "previous"}
        ]

    settlements = saying({"settle", "settlement"})
    return [
        named(_SETTLEMENTS),
        sorted({*settlements} & {*saying({"cash"})}) or settlements,
        named(_PRICES),
        named(LASTS),
        saying({"price", "close", "cash"}),
    ]

"""A trade's terms, as a report shows them."""

from typing import Any

from gpu_asian.contracts.average import label_of

_OF_AN_OPTION = "expiry", "payment"
_OF_ANY_KIND = "payout", "target", "leverage", "last_gain", "exercise", *_OF_AN_OPTION


def period_of(fields: dict[str, Any]) -> str | None:
    """Its months, its first and last fixing, or its contract. `fields` are the trade's."""
    averages = fields.get("averages") or ([fields["average"]] if fields.get("average") else [])
    return ", ".join(map(label_of, averages)) or fields.get("contract")


def _text(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _part(part: Any, whole: dict[str, Any]) -> str:
    """A trade within a structure, without what it inherits."""
    fields = vars(part)
    words = [f"{part.quantity:+g}", None if part.kind == "option" else part.kind, fields.get("option")]
    words.append(None if fields.get("strike") is None else _text(fields["strike"]))
    if part.underlying != whole["underlying"]:
        words.append(part.underlying)
    if period_of(fields) != period_of(whole):
        words.append(period_of(fields))
    further = further_terms(fields)
    return " ".join(filter(None, [*words, further and f"({further})"]))


def further_terms(fields: dict[str, Any]) -> str | None:
    """Those that have no column of their own, in words."""
    words = [_part(part, fields) for part in fields.get("trades", ())]
    if fields.get("style") == "average_strike":
        words.append("average strike")
    average, barrier, conversion = fields.get("average"), fields.get("barrier"), fields["fx"]
    if average and average.mean == "geometric":
        words.append("geometric")
    if average and average.contract:
        words.append(f"on {average.contract}")
    if barrier:
        words.append(f"{barrier.direction}-and-{barrier.effect} at {_text(barrier.level)} on {barrier.on}")
    if conversion:
        words.append(f"converted at {_text(conversion.rate or conversion.conversion + ' rate')}")
    for name in _OF_ANY_KIND if "kind" in fields else _OF_AN_OPTION:
        if fields.get(name) is not None:
            words.append(f"{name.replace('_', ' ')} {_text(fields[name])}")
    return "; ".join(words) or None

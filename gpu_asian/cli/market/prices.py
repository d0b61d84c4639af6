"""Forwards and past prices from --curve, --fixings, --fx and --carry."""

from datetime import date

from gpu_asian.base.validation import shown
from gpu_asian.cli.market.draft import MarketDraft, named_number
from gpu_asian.cli.sources import source_of
from gpu_asian.errors import InputError
from gpu_asian.files.readers.curves import read_curve
from gpu_asian.files.readers.days import DATE_NEEDED, last_days
from gpu_asian.files.readers.exchange_rates import read_fx
from gpu_asian.files.readers.fixings import level_warnings, read_fixings
from gpu_asian.files.readers.products import OTHER_PRODUCT, listed_name


def set_fixings(draft: MarketDraft, needed: list[str]) -> None:
    for key, (source, found) in draft.read_each(
        "--fixings", draft.flags.fixings, needed, read_fixings
    ).items():
        draft.set("--fixings", key, "fixings", found.value, source.path)
        forward = draft.underlyings.get(key, {}).get("forward")
        draft.warnings += level_warnings(source.path, found.value, key, forward, draft.day)


def _own_date(draft: MarketDraft, needed: list[str]) -> date | None:
    """The date of the curves that have one of their own. They must agree."""
    days, notes, warnings = dict[date, str](), draft.notes.copy(), draft.warnings.copy()
    for text in draft.flags.curve or ():
        try:
            found = draft.read_each("--curve", [text], needed, read_curve)
        except InputError as error:
            if error.code not in (DATE_NEEDED, OTHER_PRODUCT) and error.field != "--curve":
                raise
            continue
        days |= {each.date: source.path for source, each in found.values() if each.date}
    draft.notes, draft.warnings = notes, warnings
    if len(days) > 1:
        problem = " and ".join(f"{path} is for {day}" for day, path in days.items())
        raise InputError("--date", f"missing, and {problem}", "Give the valuation date, or files of one day.")
    return next(iter(days), None)


def set_curves(draft: MarketDraft, needed: list[str]) -> None:
    if draft.day is None and len(draft.flags.curve or ()) > 1:
        draft.day = _own_date(draft, needed)
    found = draft.read_each("--curve", draft.flags.curve, needed, read_curve, date=draft.day)
    for key, (source, curve) in found.items():
        draft.require_same_day(source, curve)
        draft.day = draft.day or curve.date
        if curve.date is None or curve.date != draft.day:
            raise InputError(
                "--date", f"missing, and {source.path} has no one date", "Give it as YYYY-MM-DD."
            )
        underlying = draft.underlyings.setdefault(key, {})
        listed = None if draft.catalogue.get(key) else listed_name(draft.catalogue, curve.product or "")
        if listed and ("contracts" in curve.value or not draft.catalogue.is_presumed(curve.product or "")):
            underlying.setdefault("product", listed)
        draft.set("--curve", key, "forward", curve.value, source.path)


def set_exchange_rates(draft: MarketDraft) -> set[str]:
    """Each one's forward is its spot and carry, unless the market has one already."""
    carries = {
        draft.key(name): x for name, x in (named_number("--carry", each) for each in draft.flags.carry or ())
    }
    keys = set()
    for source in map(source_of, draft.flags.fx or ()):
        if source.name is None:
            raise InputError("--fx", "no pair is named", f"Write it like --fx EUR_PER_USD={source.path}.")
        keys.add(key := draft.key(source.name))
        found, underlying = (
            source.read(read_fx, draft.documents, pair=key),
            draft.underlyings.setdefault(key, {}),
        )
        draft.warnings += found.warnings
        draft.set("--fx", key, "fixings", found.value, source.path)
        if "forward" in underlying and key not in carries:
            continue
        days = last_days(draft.day)
        if not (last := next((day for day in days if day in found.value), None)):
            raise InputError(
                source.path,
                f"has no rate for the valuation date, {draft.day}",
                "Add it, or check --date.",
            )
        if last != days[0]:
            draft.warnings.append(f"{source.path}: the rate of {last} is used as the spot rate of {days[0]}.")
        if key not in carries:
            draft.warnings.append(f"--carry: none is given for {key}, so its forwards are all its spot rate.")
        draft.set(
            "--carry",
            key,
            "forward",
            {"spot": found.value[last], "carry": carries.get(key, 0.0)},
            "--carry",
        )
    for key in carries.keys() - keys:
        raise InputError("--carry", f"no --fx names {shown(key)}", "Write it like --carry EUR_PER_USD=-0.01.")
    return keys

"""Models from --model, --vol, --vols, --heston and --parameters."""

from typing import Any

from gpu_asian.base.validation import shown
from gpu_asian.cli.flags import as_kind
from gpu_asian.cli.market.draft import MarketDraft, as_object, named_number
from gpu_asian.curves.curve import require_within
from gpu_asian.errors import InputError
from gpu_asian.files.readers.volatilities import VOL_MODELS, read_vols
from gpu_asian.models.heston import HIGHEST_VARIANCE, Heston
from gpu_asian.models.levy import LEVY_MODELS

_MODELS = ("black", "square_root", "bachelier", "heston", "markov_functional", *LEVY_MODELS)
_REPLACED = ("sigma", "log_vols")  # by a volatility
_EXAMPLES = {
    "heston": "--vol 0.3 --heston kappa=2,vol_of_vol=0.6,rho=-0.3",
    "merton": "--vol 0.3 --parameters intensity=1,jump_mean=-0.1,jump_vol=0.2",
    "kou": "--vol 0.3 --parameters intensity=1,up_probability=0.4,up_rate=10,down_rate=5",
    "nig": "--parameters alpha=6,beta=-3,delta=0.2",
    "variance_gamma": "--vol 0.3 --parameters nu=0.2,theta=-0.1",
    "cgmy": "--parameters c=0.5,g=5,m=8,y=0.7",
}  # the models that need more than a volatility


def _variances(vol: object) -> dict[str, float]:
    """What --vol means under Heston's model."""
    assert isinstance(vol, float)  # a file of them is Black's
    require_within("--vol", vol, 0.0, HIGHEST_VARIANCE**0.5, "Give it as a decimal: 0.28 is 28%.")
    return {"v0": vol**2, "theta": vol**2}


def _settings(flag: str, text: str | None, names: list[str], cure: str) -> dict[str, float]:
    settings = [named_number(flag, part) for part in text.split(",")] if text is not None else []
    given = {as_kind(name.strip()): number for name, number in settings}
    for name in (name for name in given if name not in names):
        problem = f"{shown(name)} is not one of {', '.join(names)}" if name else "a number has no name"
        raise InputError(flag, problem, cure)
    if len(given) < len(settings):
        raise InputError(flag, "a parameter is given twice", "Give each once.")
    return given


def _asked_model(draft: MarketDraft) -> str | None:
    """That of --model, which --heston implies."""
    flags = draft.flags
    asked = as_kind(flags.model) if flags.model else None if flags.heston is None else "heston"
    if asked and asked not in _MODELS:
        cure = f"Use one of: {', '.join(_MODELS).replace('_', '-')}."
        raise InputError("--model", f"{shown(flags.model)} is not an option here", cure)
    if flags.heston is not None and asked != "heston":
        problem = f"does not apply to the model {shown(flags.model)}"
        raise InputError("--heston", problem, "Remove it, or use --model heston.")
    if flags.parameters is not None and asked not in LEVY_MODELS:
        cure = f"Remove it, or give --model as one of: {', '.join(LEVY_MODELS).replace('_', '-')}."
        raise InputError("--parameters", "applies only to a model with jumps in its returns", cure)
    return asked


def _model_of(draft: MarketDraft, key: str) -> dict[str, Any]:
    return as_object(f"market.underlyings.{key}.model", draft.underlyings.get(key, {}).get("model", {}))


def _set_parameters(draft: MarketDraft, key: str, kind: str) -> None:
    """On top of what --market and --vol have given."""
    flag, text = (
        ("--heston", draft.flags.heston) if kind == "heston" else ("--parameters", draft.flags.parameters)
    )
    names = [name for name in LEVY_MODELS.get(kind, Heston).model_fields if name != "kind"]
    cure = f"Write it like {_EXAMPLES[kind]}."
    given = _settings(flag, text, names, cure)
    old = _model_of(draft, key)
    model = (old if old.get("kind") == kind else {"kind": kind}) | given
    missing = [name for name in names if name not in model]
    if missing:
        raise InputError(flag, f"{key} has no {' or '.join(missing)}", cure)
    draft.underlyings[key]["model"] = model
    draft.origins |= {f"market.underlyings.{key}.model.{name}": f"{flag} {name}" for name in given}


def set_models(draft: MarketDraft, needed: list[str], exchange_rates: set[str]) -> None:
    """A --vol with no NAME is for each traded underlying that has no other; not for an exchange rate."""
    flags, asked = draft.flags, _asked_model(draft)
    settings = [
        (name and draft.key(name), x) for name, x in (named_number("--vol", each) for each in flags.vol or ())
    ]
    if len(numbers := dict(settings)) < len(settings):
        raise InputError("--vol", "given twice for the same underlying", "Give it once for each, as NAME=X.")
    free = [key for key in needed if key not in numbers]

    def for_its_model(key: str) -> dict[str, Any]:
        kind = str(asked or _model_of(draft, key).get("kind"))
        return {"model": VOL_MODELS.get(kind), "forward": draft.underlyings.get(key, {}).get("forward")}

    files = draft.read_each("--vols", flags.vols, free, read_vols, for_its_model, date=draft.day)
    for source, reading in files.values():
        if reading.other_date and draft.day and reading.other_date > draft.day:
            draft.require_same_day(source, reading)
    vols: dict[str, tuple[object, str]] = {key: (numbers[""], "--vol") for key in needed if "" in numbers}
    vols |= {key: (found.value, source.path) for key, (source, found) in files.items()}
    for key in filter(None, numbers):
        if key in files or not (key in draft.underlyings or draft.catalogue.get(key)):
            problem = f"{shown(key)} also has --vols" if key in files else f"the market has no {shown(key)}"
            raise InputError("--vol", problem, "Check the name, and give each underlying one volatility.")
        vols[key] = numbers[key], "--vol"
    for key in set(needed) - vols.keys() - exchange_rates:
        old = _model_of(draft, key)
        if {asked, old.get("kind")} == {"black", "markov_functional"} and old.get("vol") is not None:
            # The two models take the same volatilities and correlations.
            decay = old.get("correlation_decay", 0.0)
            draft.underlyings[key]["model"] = {"kind": asked, "correlation_decay": decay}
            vols[key] = old["vol"], "--market"

    for key, (vol, origin) in vols.items():
        old = _model_of(draft, key)
        kind = old.get("kind") if old.get("kind") in _MODELS else "black"
        kind = asked if asked and key not in exchange_rates else kind
        if key in files and not asked and old.get("kind") not in _MODELS:
            kind = files[key][1].model
        if key in files and kind not in VOL_MODELS:
            problem = f"these are {'Black' if files[key][1].model == 'black' else 'normal'} volatilities"
            raise InputError(
                "--vols", f"{problem}, and {key} has the {kind} model", "Give --model black, or --vol."
            )
        if kind in LEVY_MODELS and LEVY_MODELS[kind].activity:
            problem = f"{key} has the {kind} model, which has no volatility"
            raise InputError("--vol", problem, f"Give --model black, or --model {kind} {_EXAMPLES[kind]}.")
        kept = {name: each for name, each in old.items() if old.get("kind") == kind and name not in _REPLACED}
        given = _variances(vol) if kind == "heston" else {"vol": vol}
        draft.set("--vol", key, "model", kept | {"kind": kind} | given, origin)
    if asked in _EXAMPLES:
        for key in draft.underlyings.keys() & {*needed, *vols} - exchange_rates:
            _set_parameters(draft, key, asked)
    for key, underlying in list(draft.underlyings.items()):
        if (
            key not in vols
            and key in needed
            and (asked not in (None, *_EXAMPLES) or "model" not in underlying)
        ):
            raise InputError("--vol", f"missing for {key}", f"Give --vol {key}=0.28, or a file with --vols.")
        if "model" not in underlying and key in exchange_rates:
            raise InputError("--vol", f"missing for {key}", f"Give it as --vol {key}=0.08.")
        if "model" not in underlying and f"market.underlyings.{key}.forward" in draft.origins:
            del draft.underlyings[key]  # a curve that no trade needs

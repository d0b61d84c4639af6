"""The subcommands. Each is imported and built only when it is run, or listed by --help."""

import gc
from importlib import import_module
from typing import Any

import typer
from typer.core import TyperGroup

from gpu_asian.base.collector import uncollected

# Each one's module in this package, and its function or group there.
_COMMANDS = {
    "grid": ("grid", "run"),
    "price": ("trades", "price"),
    "compare": ("trades", "compare"),
    "distribution": ("trades", "distribution"),
    "calibrate": ("calibrate", "run"),
    "implied-vol": ("risk", "implied_vol"),
    "pnl": ("risk", "pnl"),
    "scenarios": ("risk", "scenarios"),
    "var": ("value_at_risk", "run"),
    "exposure": ("exposure", "run"),
    "products": ("products", "list_products"),
    "expiries": ("products", "list_expiries"),
    "batch": ("batch", "run"),
    "worker": ("batch", "worker"),
    "serve": ("serve", "run"),
    "doctor": ("doctor", "run"),
    "card-report": ("card_report", "run"),
    "read": ("read", "app"),
}


def _build(name: str) -> Any:
    module, attribute = _COMMANDS[name]
    with uncollected():
        found = getattr(import_module(f"{__package__}.{module}"), attribute)
        gc.freeze()  # what an import makes lasts as long as the process, so it is never garbage
    holder = typer.Typer()
    if isinstance(found, typer.Typer):
        holder.add_typer(found, name=name)
    else:
        holder.command(name)(found)
    return typer.main.get_group(holder).commands[name]


class Commands(TyperGroup):
    """A group that fills itself on demand."""

    def list_commands(self, ctx: Any) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        # A mistyped name needs them all, for the one that is suggested in its place.
        for name in [cmd_name] if cmd_name in _COMMANDS else _COMMANDS:
            if name not in self.commands:
                self.add_command(_build(name), name)
        return super().get_command(ctx, cmd_name)

"""The service's settings. Each is the environment variable GPU_ASIAN_ and its name in capitals."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from gpu_asian.errors import InputError
from gpu_asian.files.text import MOST_BYTES, read_text

PREFIX = "GPU_ASIAN_"
DEFAULT_PORT = 8000


def variable(setting: str) -> str:
    """The environment variable that holds a setting."""
    return PREFIX + setting.upper()


def _lower(given: Any) -> Any:
    return given.strip().lower() if isinstance(given, str) else given


def _listed(given: Any) -> Any:
    return given.replace(",", " ").split() if isinstance(given, str) else given


def _whole(given: Any) -> Any:
    """Lets 1e6 through."""
    return float(given) if isinstance(given, str) and re.fullmatch(r"[0-9.]+[eE]\+?[0-9]+", given) else given


_Count = Annotated[int, Field(ge=1), BeforeValidator(_whole)]
_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Settings(BaseSettings):
    """docs/service.md describes each."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = DEFAULT_PORT
    backend: Annotated[Literal["auto", "cuda", "native", "numpy"], BeforeValidator(_lower)] = "auto"
    workers: Annotated[int, Field(ge=1, le=256)] | None = None
    cards: Annotated[tuple[Annotated[int, Field(ge=0)], ...], NoDecode, BeforeValidator(_listed)] = ()
    markets: str = ""

    api_keys: SecretStr | None = None
    api_keys_file: Path | None = None
    allow_no_key: bool = False

    queue_size: _Count = 64
    quote_queue_size: _Count = 512
    queue_bytes: _Count = 128 * 2**20
    deadline_seconds: _Positive = 300.0
    stuck_seconds: _Positive = 30.0

    max_body_bytes: Annotated[_Count, Field(le=MOST_BYTES)] = 32 * 2**20
    max_nesting: Annotated[_Count, Field(le=200)] = 32
    max_values: _Count = 2_000_000
    max_trades: _Count = 100_000
    max_fixings: _Count = 5_000_000
    max_covariances: _Count = 50_000_000
    max_grid_cells: _Count = 500_000
    max_work: _Positive = 2e11
    max_memory_bytes: _Count = 4 * 2**30

    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_lower)] = "info"

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_service_link(cls, given: Any) -> Any:
        # Beside a service named gpu-asian, Kubernetes sets GPU_ASIAN_PORT to that service's address.
        return DEFAULT_PORT if isinstance(given, str) and given.startswith("tcp://") else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.cards)) < len(self.cards):
            raise InputError(variable("cards"), "a card is listed twice", "List each once.")
        if self.cards and self.workers not in (None, len(self.cards)):
            problem = f"{self.workers} workers for {len(self.cards)} cards, and one worker owns each card"
            raise InputError(variable("workers"), problem, "Leave it out.")
        return self

    @property
    def processes(self) -> int:
        """How many workers there are."""
        return self.workers or len(self.cards) or 1

    def market_files(self) -> dict[str, Path]:
        """By name, from entries NAME=FILE, separated as in PATH. A FILE alone goes by its stem."""
        files: dict[str, Path] = {}
        for entry in filter(None, self.markets.split(os.pathsep)):
            named = re.fullmatch(r"([\w.-]+)=(.+)", entry)
            path = Path(named[2] if named else entry)
            name = named[1] if named else path.stem
            if name in files:
                raise InputError("--market", f"two are called {name!r}", "Name each, as NAME=FILE.")
            files[name] = path.absolute()
        return files

    def keys(self) -> list[str]:
        """The API keys, from the variable and the file. No message quotes one."""
        sources = {}
        if self.api_keys is not None:
            sources[variable("api_keys")] = self.api_keys.get_secret_value()
        if self.api_keys_file is not None:
            sources[variable("api_keys_file")] = re.sub(r"(?m)^\s*#.*", "", read_text(self.api_keys_file))
        for field, text in sources.items():
            if not (keys := _listed(text)) or not all(key.isascii() and key.isprintable() for key in keys):
                cure = "Give keys in printable ASCII, with commas or line breaks between them."
                raise InputError(field, "holds no key, or one that cannot go in a header", cure)
        return [key for text in sources.values() for key in _listed(text)]

    def require_key_or_loopback(self) -> None:
        """Refuses to serve other machines with no key, unless that was asked for."""
        if not (self.keys() or self.allow_no_key or _is_loopback(self.host)):
            cure = f"Set {variable('api_keys')} or {variable('api_keys_file')}, or add --allow-no-key."
            raise InputError("--host", f"{self.host!r} is wider than loopback, and there is no API key", cure)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def load_settings(**given: Any) -> Settings:
    """The environment's settings, under those given here that are not None."""
    given = {name: value for name, value in given.items() if value is not None}
    try:
        return Settings(**given)
    except ValidationError as error:
        [first, *_] = error.errors(include_input=False)
        if isinstance(fault := first.get("ctx", {}).get("error"), InputError):
            raise fault from None
        name = str(first["loc"][0])
        field = f"--{name.replace('_', '-')}" if name in given else variable(name)
        raise InputError(field, f"not valid ({first['msg']})", "Correct it, or leave it out.") from None

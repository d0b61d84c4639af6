"""Greeks by the gradient, beside the same by differences."""

from unittest import mock

import numpy as np

import gpu_asian
from gpu_asian.pricing.greeks import measuring
from gpu_asian.pricing.greeks.revaluing import Revaluer

FIRST_ORDER = ["delta", "vega", "fx_delta", "delta_by_contract", "vega_by_expiry"]


def by_differences(request, backend=None):
    """The columns of `arrays`, with no gradient."""
    with mock.patch.object(measuring, "GREEKS", frozenset()):
        return gpu_asian.prepare(request, backend).arrays()


def by_gradient(request, backend=None):
    """The columns of `arrays`, and how many times the market was moved and priced again for them."""
    with mock.patch.object(Revaluer, "value", autospec=True, side_effect=Revaluer.value) as revalued:
        return gpu_asian.prepare(request, backend).arrays(), revalued.call_count


def assert_agree(ours, theirs, greeks, rel=1e-4):
    """Each bucket of each trade, to a share of that trade's largest of the same Greek."""
    for greek in greeks:
        names = sorted(name for name in {*ours, *theirs} if name.split(".")[0] == greek)
        zeros = np.zeros_like(ours["price"])
        left, right = (np.array([side.get(name, zeros) for name in names]) for side in (ours, theirs))
        if names:
            allowed = rel * np.nan_to_num(abs(right).max(axis=0)) + 1e-9
            close = np.isclose(left, right, rtol=0, atol=allowed, equal_nan=True)
            assert close.all(), f"{names[np.argwhere(~close)[0, 0]]}: {left} is not {right}"

"""Finds how an underlying's model is taken across markets."""

from gpu_asian.dynamics.across.interface import Across
from gpu_asian.market.quotes import Quotes
from gpu_asian.models.bachelier import Bachelier
from gpu_asian.models.black import Black, TwoFactor
from gpu_asian.models.heston import Heston
from gpu_asian.models.levy import LEVY_MODELS
from gpu_asian.models.markov_functional import MarkovFunctional

_FREE_OF_THE_FORWARD = Bachelier, TwoFactor, Heston, *LEVY_MODELS.values()


class _ReadingForward(Across):
    """Any model that is not known to be free of the forward."""

    reads_forward = True


def across_markets(quotes: Quotes, name: str, *, interpolated: bool) -> Across:
    """For moves from these quotes.

    Args:
        interpolated: A model that has to be fitted to each market may be interpolated between a few fits.
    """
    model = quotes.market.underlyings[name].model
    if type(model) is Black:
        from gpu_asian.dynamics.across.black import BlackAcross

        return BlackAcross(quotes, name)
    if type(model) is MarkovFunctional:
        from gpu_asian.dynamics.across.markov import MarkovAcross

        return MarkovAcross(quotes, name, interpolated=interpolated)
    return Across() if type(model) in _FREE_OF_THE_FORWARD else _ReadingForward()

"""Sorts positions into the books that resolve them together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from gpu_asian.errors import InputError
from gpu_asian.market.snapshot import Market
from gpu_asian.pricing.basket import Basket, open_basket
from gpu_asian.pricing.book import Book, open_book
from gpu_asian.pricing.positions import Position

AnyBook = Book | Basket


def open_books(
    market: Market, positions: Sequence[Position]
) -> Iterator[tuple[list[int], AnyBook | InputError]]:
    """Each book, or why it cannot be opened, after the places of its rows among the positions."""
    groups: dict[tuple[bool, frozenset[str]], list[int]] = defaultdict(list)
    for place, position in enumerate(positions):
        names = [side.name for side in position.sides] + ([position.fx.underlying] if position.fx else [])
        groups[position.is_simple(market), frozenset(names)].append(place)
    for (simple, _), places in groups.items():
        some = [positions[place] for place in places]
        try:
            if simple:
                book: AnyBook = open_book(
                    market, some[0].sides[0].name, [each.sides[0].payoff for each in some]
                )
            else:
                book = open_basket(market, some)
        except InputError as fault:
            yield places, fault.with_traceback(None)
        else:
            yield places, book


def row_warnings(book: AnyBook, rows: Sequence[int]) -> list[str]:
    """What was assumed to resolve these rows."""
    by_underlying: dict[str, list[int]] = defaultdict(list)
    sources = {}
    for fixings, place in (leg for row in rows for leg in book.legs(row)):
        sources[fixings.field] = fixings
        by_underlying[fixings.field].append(place)
    texts = [text for field, places in by_underlying.items() for text in sources[field].warnings(places)]
    if isinstance(book, Basket):
        texts += book.warnings(rows)
    return texts

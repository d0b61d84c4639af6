"""Text whose cells are lined up under their headings, or split by spaces."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from functools import partial
from itertools import islice

from gpu_asian.files.tabular.cells import is_number
from gpu_asian.files.tabular.draft import (
    MOST_TITLE_LINES,
    SAMPLE_LINES,
    Draft,
    Line,
    require_size,
    tidy,
)

_WORD = re.compile(r"\S+")
_PHRASE = re.compile(r"\S+(?: \S+)*")
_QUOTED_OR_WORD = re.compile(r'"([^"]*)"|(\S+)')
_BANNER = re.compile(r"(?<!-)-{2,} *(?:PRIOR|PREV)[A-Z ]*-{2,}", re.IGNORECASE)
_LONGEST_HEADER = 4_000

_Span = tuple[int, int]


def _words(text: str) -> list[str]:
    return [quoted or word for quoted, word in _QUOTED_OR_WORD.findall(text)]


def _placed(text: str, spans: list[_Span]) -> list[str]:
    """Each word goes under the heading that it overlaps most, or is nearest to, so blank cells stay blank."""
    phrases, words = _PHRASE.findall(text), text.split()
    if len(phrases) == len(spans) or (
        len(phrases) == 1 and not is_number(words[-1])
    ):  # a title is one phrase
        return phrases
    if len(phrases) == 1 and len(words) == len(spans):
        return words
    cells: list[list[str]] = [[] for _ in spans]
    for word in _WORD.finditer(text):
        start, end = word.span()
        after = bisect_right(spans, (end, 0))
        near = range(max(after - 2, 0), min(after + 1, len(spans)))
        cells[max(near, key=lambda i: min(end, spans[i][1]) - max(start, spans[i][0]))].append(word[0])
    return [" ".join(words) for words in cells]


def _lines(texts: list[str], start: int, spans: list[_Span] | None, name: str) -> Iterator[Line]:
    count = 0
    for i in range(start, len(texts)):
        if (text := texts[i].expandtabs().rstrip()).strip(" -=_"):
            cells = _placed(text, spans) if spans else _words(text)
            require_size(name, cells=(count := count + len(cells)))
            yield i + 1, cells


def _headings(found: list[re.Match[str]], above: str) -> list[str]:
    """The line above may start the first heading (MTH/), or put some under a banner of the prior day."""
    headings = [each[0] for each in found]
    if (first := above.partition(" ")[0]).endswith("/"):
        headings[0] = first + headings[0]
    for banner in _BANNER.finditer(above):
        for i, each in enumerate(found):
            if each.start() < banner.end() and banner.start() < each.end():
                headings[i] = f"PRIOR {headings[i]}"
    return headings


def spaced_drafts(texts: list[str], name: str) -> Iterator[Draft]:
    """Two for each line that could be the header: by places, if it has wide gaps, and by words."""
    titles: list[str] = []
    filled = (i for i, text in enumerate(texts) if not text.isspace())
    for i in islice(filled, MOST_TITLE_LINES + 1):
        text = texts[i][:_LONGEST_HEADER].expandtabs().rstrip()
        found, above = list(_PHRASE.finditer(text)), texts[i - 1][:_LONGEST_HEADER] if i else ""
        layouts = (
            (_headings(found, above), [each.span() for each in found], ""),
            (_words(text), None, " "),
        )
        for headings, spans, delimiter in layouts:
            if len(headings) > 1 and len(texts[i]) < _LONGEST_HEADER:
                body = partial(_lines, texts, i + 1, spans, name)
                yield Draft(
                    name=name,
                    number=i + 1,
                    headings=headings,
                    titles=titles.copy(),
                    sample=list(islice(body(), SAMPLE_LINES)),
                    body=body,
                    delimiter=delimiter,
                )
        titles.append(tidy(text))

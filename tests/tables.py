"""Recomputes the papers' tables through the public interface, and prints docs/validation.md's summary."""

import re
import sys
from collections import defaultdict

from support import published


def table_of(case):
    authors, year, rest = re.match(r"(.*?) \((\d+)\),? ?(.*)", case["source"]).groups()
    place = re.match(r"(Tables?|Box|Figure|Section|section) [\d.]+( and [\d.]+)?", rest)
    return f"{authors.split(',')[0]}{' et al.' * (',' in authors)} {year}", place[0] if place else rest.split(
        ","
    )[0]


def main():
    groups, failed = defaultdict(list), False
    for cases, error_of, tolerance in published.CHECKS.values():
        for case in cases:
            error = error_of(case)
            groups[table_of(case)].append((case["status"], error))
            failed |= not error < tolerance
    print("| Source | Where | Cases | Misprinted | Incomplete | Largest error |\n|---|---|---|---|---|---|")
    for (source, place), found in groups.items():
        statuses, errors = zip(*found, strict=True)
        counts = len(found), statuses.count("misprint") or "", statuses.count("inputs_incomplete") or ""
        print(f"| {source} | {place} | {' | '.join(map(str, counts))} | {max(errors):.0e} |")
    return failed


if __name__ == "__main__":
    sys.exit(main())

#!/usr/bin/env python3
"""Compute the papers' numerical results, and print them beside the published ones as Markdown."""

import argparse
import logging

import numpy as np
from papers import bik, coonley, ito_kunisch, volkwein_weiser
from papers.findings import RULES, Section, markdown

PAPERS = {"ito-kunisch": ito_kunisch, "coonley": coonley, "bik": bik, "volkwein-weiser": volkwein_weiser}
COMMANDS = "`python scripts/reproduce.py` prints each published figure beside ours, and `--summary` only this overview."
SHORT_NAMES = dict(zip(PAPERS, ("Ito–Kunisch", "Coonley", "Bergounioux–Ito–Kunisch", "Volkwein–Weiser")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper", nargs="?", choices=PAPERS, help="all by default")
    parser.add_argument("--summary", action="store_true", help="only the overview")
    arguments = parser.parse_args()
    paper = arguments.paper
    logging.disable(logging.WARNING)  # many runs are stopped on purpose
    np.seterr(all="ignore")  # and some diverge
    print(page({name: list(PAPERS[name].sections()) for name in ([paper] if paper else PAPERS)}, arguments.summary))


def page(papers: dict[str, list[Section]], is_summary: bool = False) -> str:
    sections = [(name, section) for name, own in papers.items() for section in own]
    reasons = dict.fromkeys(reason for _, section in sections for reason in section.reasons)
    numbers = {reason: number for number, reason in enumerate(reasons, 1)}
    overview = [
        [SHORT_NAMES[name], section.title, section.score, ", ".join(str(numbers[each]) for each in section.reasons)]
        for name, section in sections
    ]
    parts = [
        "# Reproduction",
        f"{COMMANDS} {RULES}",
        markdown(["source", "part", "figures reproduced", "why the others differ"], overview),
        "\n".join(f"{number}. {reason[0].upper()}{reason[1:]}." for reason, number in numbers.items()),
    ]
    for name, own in () if is_summary else papers.items():
        parts += [f"## {str(PAPERS[name].__doc__).removesuffix('.')}", PAPERS[name].SETTING]
        parts += [section.markdown(numbers) for section in own]
    return "\n\n".join(parts)


if __name__ == "__main__":
    main()

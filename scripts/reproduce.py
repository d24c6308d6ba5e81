#!/usr/bin/env python3
"""Compute the papers' numerical results, and print them beside the published ones as Markdown."""

import argparse
import logging

import numpy as np
from papers import bik, coonley, ito_kunisch, volkwein_weiser
from papers.findings import RULES

PAPERS = {"ito-kunisch": ito_kunisch, "coonley": coonley, "bik": bik, "volkwein-weiser": volkwein_weiser}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper", nargs="?", choices=PAPERS, help="all by default")
    paper = parser.parse_args().paper
    logging.disable(logging.WARNING)  # many runs are stopped on purpose
    np.seterr(all="ignore")  # and some diverge
    print(f"# Reproduction\n\nThis page is the output of `python scripts/reproduce.py`. {RULES}")
    for module in [PAPERS[paper]] if paper else PAPERS.values():
        print(f"\n## {str(module.__doc__).removesuffix('.')}")
        for section in module.sections():
            print(f"\n{section}", flush=True)


if __name__ == "__main__":
    main()

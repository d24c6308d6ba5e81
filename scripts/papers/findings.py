"""Published figures beside computed ones, as Markdown."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

ABOUT = 0.1
RULES = (
    "A number matches if ours rounds to it, so a count must be equal. A figure that the paper gives as "
    f'"about" matches within {ABOUT:.0%}. A cell `a = b` or `a ≠ b` has the published figure on the left.'
)


@dataclass
class Finding:
    published: str
    computed: str
    matches: bool

    def __str__(self) -> str:
        return f"{self.published} {'=' if self.matches else '≠'} {self.computed}"


def number(published: str, computed: float) -> Finding:
    """Ours is shown with the digits that the paper prints."""
    decimals = -int(Decimal(published.partition("e")[0]).as_tuple().exponent)
    shown = format(computed, f".{decimals}{'e' if 'e' in published else 'f'}")
    return Finding(published, shown, float(shown) == float(published))


def count(published: int, computed: int | None) -> Finding:
    return Finding(str(published), "not converged" if computed is None else str(computed), computed == published)


def about(published: float, computed: float) -> Finding:
    return Finding(f"about {published:g}", f"{computed:.2g}", abs(computed - published) <= ABOUT * published)


def at_most(published: float, computed: float | None) -> Finding:
    shown = "not converged" if computed is None else f"{computed:.3g}"
    return Finding(f"at most {published:g}", shown, computed is not None and computed <= published)


def outcome(published: bool, computed: bool) -> Finding:
    words = {True: "converges", False: "does not converge"}
    return Finding(words[published], words[computed], published == computed)


def listing(title: str, entries: Iterable[tuple[str, Finding, str]]) -> str:
    """Each entry is what was measured, the finding, and the reason to give if it differs."""
    rows = [
        [
            what,
            found.published,
            found.computed,
            "matches" if found.matches else f"**differs**: {reason or 'cause unknown'}",
        ]
        for what, found, reason in entries
    ]
    return f"### {title}\n\n{_markdown(['figure', 'published', 'computed', 'verdict'], rows)}"


def matrix(
    title: str, headings: Sequence[str], rows: Sequence[Sequence[Finding]], reason: str = "The cause is unknown."
) -> str:
    """A published table with a row for each iteration."""
    cells = [found for row in rows for found in row]
    matching = sum(found.matches for found in cells)
    verdict = "Matches" if matching == len(cells) else "**Differs**"
    body = _markdown(["iteration", *headings], [[str(k), *map(str, row)] for k, row in enumerate(rows, 1)])
    summary = f"{verdict}: {matching} of {len(cells)} cells are equal."
    if matching < len(cells):
        worst = max(abs(float(f.computed) / float(f.published) - 1) for f in cells if float(f.published))
        summary += f" The largest difference is {worst:.1%}. {reason}"
    return f"### {title}\n\n{summary}\n\n{body}"


def _markdown(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)

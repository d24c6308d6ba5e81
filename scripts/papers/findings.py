"""Published figures beside computed ones, as Markdown."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

ABOUT = 0.1
UNKNOWN = "the cause is unknown"
RULES = (
    "A number matches if ours rounds to it, so a count must be equal. A figure that the paper gives as "
    f'"about" matches within {ABOUT:.0%}. A cell `a ≠ b` has the published figure on the left.'
)


@dataclass
class Finding:
    published: str
    computed: str
    matches: bool

    def __str__(self) -> str:
        return self.published if self.matches else f"{self.published} ≠ {self.computed}"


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


@dataclass
class Section:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    findings: Sequence[tuple[Finding, str]]  # each with the reason to give if it differs
    has_verdicts: bool  # in a last column, with a finding for each row

    @property
    def reasons(self) -> list[str]:
        return list(dict.fromkeys(reason or UNKNOWN for found, reason in self.findings if not found.matches))

    @property
    def score(self) -> str:
        return f"{sum(found.matches for found, _ in self.findings)} of {len(self.findings)}"

    def markdown(self, numbers: Mapping[str, int]) -> str:
        """`numbers` has that of each reason."""
        if self.has_verdicts:
            verdicts = [
                "matches" if found.matches else f"**differs** ({numbers[reason or UNKNOWN]})"
                for found, reason in self.findings
            ]
            rows = [[*row, verdict] for row, verdict in zip(self.rows, verdicts)]
            return f"### {self.title}\n\n{markdown([*self.headings, 'verdict'], rows)}"
        summary = f"{self.score} cells are equal."
        if self.reasons:
            pairs = [(float(found.computed), float(found.published)) for found, _ in self.findings]
            worst = max(abs(computed / published - 1) for computed, published in pairs if published)
            summary += f" The largest difference is {worst:.1%} ({numbers[self.reasons[0]]})."
        return f"### {self.title}\n\n{summary}\n\n{markdown(self.headings, self.rows)}"


def listing(title: str, entries: Iterable[tuple[str, Finding, str]]) -> Section:
    """Each entry is what was measured, the finding, and the reason to give if it differs."""
    entries = list(entries)
    rows = [[what, found.published, found.computed] for what, found, _ in entries]
    return Section(title, ["figure", "published", "computed"], rows, [entry[1:] for entry in entries], True)


def matrix(title: str, headings: Sequence[str], rows: Sequence[Sequence[Finding]], reason: str = "") -> Section:
    """A published table with a row for each iteration."""
    cells = [[str(k), *map(str, row)] for k, row in enumerate(rows, 1)]
    return Section(title, ["iteration", *headings], cells, [(found, reason) for row in rows for found in row], False)


def markdown(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)

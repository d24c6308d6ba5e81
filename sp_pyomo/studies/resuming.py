"""Which stored rows still answer their cases, and why the others run again."""

import json
import logging
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from .case import Case, Row
from .fingerprint import Fingerprint, Fingerprints
from .first_fingerprint import FirstFingerprints
from .journal import Journal, Stored, label

logger = logging.getLogger("sp_pyomo")

UNFINISHED = ("error", "worker died", "interrupted")  # a resumed study runs these again
FREE_TO_CHANGE = ("tee", "callback")  # options that no row depends on
CHANGES = {
    "builder": "the builder, or something that it reads, has changed",
    "parameters": "the content of a parameter has changed",
    "options": "an option of the method has changed",
}


class Inputs:
    """Everything that the rows depend on. It is read here, once, before any builder has run."""

    def __init__(self, build: Any, cases: list[Case], has_file: bool) -> None:
        self._source = build.study_inputs() if hasattr(build, "study_inputs") else build
        fingerprints = Fingerprints()
        builder = fingerprints.of(self._source) if has_file else Fingerprint("")
        self._parts = {
            case: {
                "builder": builder,
                "parameters": fingerprints.of(dict(sorted(case.parameters.items(), key=lambda entry: str(entry[0])))),
                "options": fingerprints.of(dict(sorted(_options_of(case).items()))),
            }
            for case in cases
        }
        self.digests = {case: fingerprints([*self.parts(case).values(), case.method, case.start]) for case in cases}
        self._first = FirstFingerprints()

    def parts(self, case: Case) -> dict[str, str]:
        return {name: part.digest for name, part in self._parts[case].items()}

    def finished(self, journal: Journal, identities: dict[Case, Row]) -> dict[Case, Row]:
        labels = {case: label(identity) for case, identity in identities.items()}
        counts = Counter(labels.values())
        rows, reasons = {}, Counter[str]()
        for case, shown in labels.items():
            alike = journal.labelled(shown)
            stored = journal.find(self.digests[case]) or self._older(case, identities[case], alike, counts[shown] == 1)
            unseen = next((part.unseen for part in self._parts[case].values() if part.unseen), "")
            if stored is not None and stored.row["status"] not in UNFINISHED:
                rows[case] = stored.row
            elif stored is not None:
                reasons[f"the last run ended as '{stored.row['status']}'"] += 1
            elif unseen and journal.has_rows:
                reasons[f"{unseen} cannot be compared, and so counts as changed"] += 1
            elif alike:
                reasons[self._change(case, alike[-1])] += 1
        for reason, count in reasons.items():
            logger.warning("%s again, because %s.", "1 case runs" if count == 1 else f"{count} cases run", reason)
        return rows

    def _older(self, case: Case, identity: Row, alike: list[Stored], is_unique: bool) -> Stored | None:
        """A row from a release that knew less of its inputs. It counts where that was all there is to know."""
        older = [stored for stored in alike if stored.parts is None and _is_same(stored.row, identity)]
        if not older or not _is_plain(case.parameters):
            return None
        if alike[-1].inputs is None:
            return alike[-1] if is_unique and older[-1] is alike[-1] else None
        first = self._first([self._first(self._source), case.parameters, case.method, _options_of(case), case.start])
        matches = [stored for stored in older if stored.inputs == first]
        return matches[-1] if matches and not self._first.is_blind else None

    def _change(self, case: Case, stored: Stored) -> str:
        if stored.parts is None:
            return "the stored fingerprint is of an earlier release, and cannot show that the inputs are the same"
        changed = (name for name, digest in self.parts(case).items() if stored.parts.get(name) != digest)
        return CHANGES[next(changed, "parameters")]


def _options_of(case: Case) -> dict[str, Any]:
    return {name: value for name, value in case.options.items() if name not in FREE_TO_CHANGE}


def _is_same(row: Row, identity: Row) -> bool:
    """Labels leave out the order of a dict."""
    return all(json.dumps(row["parameters"][name]) == json.dumps(own) for name, own in identity["parameters"].items())


def _is_plain(value: Any) -> bool:
    """Whether a row shows all of it."""
    if type(value) in (dict, list, tuple):
        return all(map(_is_plain, value.items() if isinstance(value, Mapping) else value))
    if type(value) is np.ndarray:
        return not value.dtype.hasobject
    return value is None or isinstance(value, (str, int, float, np.number, np.bool_))

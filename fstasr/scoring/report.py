"""The result of scoring, and how it is printed."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fstasr.core.errors import FstasrError, examples
from fstasr.core.text import display_width
from fstasr.scoring.align import Edit, Pair
from fstasr.scoring.bootstrap import FEWEST_UTTERANCES, Comparison, bootstrap

_PAGE_COLUMNS = 100
_LEAST_PROBABILITY = 1e-7  # as in sclite; a sure word that is wrong would cost infinitely much


@dataclass(frozen=True)
class Counts:
    """Tallies of words, or of characters when those were scored."""

    correct: int
    substitutions: int
    deletions: int
    insertions: int
    utterances: int
    utterances_with_errors: int
    nce: float | None = None
    """The confidences' normalised cross entropy: 1 is perfect, 0 no better than a constant.

    None if a word has no confidence from 0 to 1, or if the words are all right or all wrong.
    """

    @property
    def words(self) -> int:
        """The length of the reference."""
        return self.correct + self.substitutions + self.deletions

    @property
    def errors(self) -> int:
        """Substitutions, deletions and insertions."""
        return self.substitutions + self.deletions + self.insertions

    @property
    def error_rate(self) -> float:
        """Errors per reference word, as a fraction; infinite for errors against no words."""
        if not self.words:
            return math.inf if self.errors else 0.0
        return self.errors / self.words


@dataclass(frozen=True)
class Alignment:
    """One utterance's reference and hypothesis, paired word by word."""

    speaker: str
    pairs: tuple[Pair, ...]

    @property
    def counts(self) -> Counts:
        """This utterance's tallies."""
        return _count([self])


@dataclass(frozen=True)
class Report:
    """Each utterance's alignment by id, in the reference's order, and their sums."""

    utterances: Mapping[str, Alignment]
    characters: bool = False

    @cached_property
    def total(self) -> Counts:
        """The tallies of all utterances."""
        return _count(self.utterances.values())

    @cached_property
    def speakers(self) -> Mapping[str, Counts]:
        """Each speaker's tallies."""
        groups = defaultdict(list)
        for alignment in self.utterances.values():
            groups[alignment.speaker].append(alignment)
        return {speaker: _count(group) for speaker, group in groups.items()}

    def compare(self, baseline: "Report") -> Comparison:
        """The gain over another system on the same reference, with a bootstrap interval."""
        if not self.utterances:
            raise FstasrError("there are no utterances to compare; give a reference that has some")
        if odd := sorted(self.utterances.keys() ^ baseline.utterances.keys()):
            raise FstasrError(
                f"only one of the two systems was scored on {examples(odd)}; "
                "give both the same utterances"
            )
        if self.characters != baseline.characters:
            raise FstasrError("one report counts characters and one words; score both alike")
        sides = ([r.utterances[n].counts.errors for n in self.utterances] for r in (baseline, self))
        return bootstrap(*map(np.array, sides))


def _count(alignments: Collection[Alignment]) -> Counts:
    each = [[pair.edit for pair in alignment.pairs] for alignment in alignments]
    tally = Counter(edit for edits in each for edit in edits)
    return Counts(
        correct=tally[Edit.correct],
        substitutions=tally[Edit.substitution],
        deletions=tally[Edit.deletion],
        insertions=tally[Edit.insertion],
        utterances=len(each),
        utterances_with_errors=sum(edits.count(Edit.correct) < len(edits) for edits in each),
        nce=_nce([pair for alignment in alignments for pair in alignment.pairs]),
    )


def _nce(pairs: list[Pair]) -> float | None:
    # As in sclite, an optional word that was left out counts as right, and as certain.
    heard = [pair for pair in pairs if pair.edit is not Edit.deletion]
    right = sum(pair.edit is Edit.correct for pair in heard)
    if not 0 < right < len(heard):
        return None
    entropy = 0.0
    for pair in heard:
        if pair.hypothesis is None:
            continue
        if pair.confidence is None or not 0 <= pair.confidence <= 1:
            return None
        given = pair.confidence if pair.edit is Edit.correct else 1 - pair.confidence
        entropy -= math.log(max(given, _LEAST_PROBABILITY))
    constant = -sum(n * math.log(n / len(heard)) for n in (right, len(heard) - right))
    return 1 - entropy / constant


def format_json(report: Report, *, alignments: bool = False, baseline: Report | None = None) -> str:
    rate, unit = _names(report)

    def record(counts: Counts) -> dict[str, Any]:
        percent = round(100 * counts.error_rate, 4) if math.isfinite(counts.error_rate) else None
        sums = {rate: percent, unit: counts.words, "errors": counts.errors, **asdict(counts)}
        return sums | {"nce": None if counts.nce is None else round(counts.nce, 4)}

    result = record(report.total)
    result["speakers"] = {speaker: record(counts) for speaker, counts in report.speakers.items()}
    if baseline:
        found = report.compare(baseline)
        numbers = {k: round(x, 4) if math.isfinite(x) else None for k, x in asdict(found).items()}
        result["baseline"] = record(baseline.total)
        result["comparison"] = numbers | {"is_significant": found.is_significant}
    if alignments:
        result["alignments"] = {name: asdict(each) for name, each in report.utterances.items()}
    return json.dumps(result, ensure_ascii=False, indent=2) + "\n"


def format_table(
    report: Report, *, alignments: bool = False, baseline: Report | None = None
) -> str:
    """A row for each speaker and a last line that sums up, after the alignments if wanted."""
    rate, unit = _names(report)
    rows = [["speaker", "utterances", unit, "correct", "sub", "del", "ins", "errors", rate.upper()]]
    for name, c in [*report.speakers.items(), ("total", report.total)]:
        numbers = [c.utterances, c.words, c.correct, c.substitutions, c.deletions, c.insertions]
        rows.append([name, *map(str, [*numbers, c.errors]), _percent(c)])
    total = report.total
    if total.nce is not None:
        rows[0].append("NCE")
        for row, c in zip(rows[1:], [*report.speakers.values(), total], strict=True):
            row.append("-" if c.nce is None else f"{c.nce:.3f}")
    widths = [max(map(display_width, column)) for column in zip(*rows, strict=True)]
    lines = list(_alignment_lines(report)) if alignments else []
    for name, *cells in rows:
        lines.append("  ".join([_padded(name, widths[0]), *map(str.rjust, cells, widths[1:])]))
    lines += ["", _summary(report)]
    if baseline:
        lines += [f"baseline {_summary(baseline)}", _verdict(report.compare(baseline))]
    return "\n".join(lines) + "\n"


def _summary(report: Report) -> str:
    (rate, unit), total = _names(report), report.total
    return f"{rate.upper()} {_percent(total)} (errors {total.errors}, {unit} {total.words})"


def _verdict(found: Comparison) -> str:
    if found.is_significant:
        verdict = "better than the baseline" if found.low > 0 else "worse than the baseline"
    else:
        verdict = (
            "too few utterances to tell"
            if found.utterances < FEWEST_UTTERANCES
            else "within chance"
        )
    if not math.isfinite(found.gain):
        return f"the baseline has no errors to remove: {verdict}"
    interval = f"95% interval {found.low:.1%} to {found.high:.1%}"
    return f"errors removed {found.gain:.1%} ({interval}): {verdict}"


def _names(report: Report) -> tuple[str, str]:
    return ("cer", "characters") if report.characters else ("wer", "words")


def _percent(counts: Counts) -> str:
    return f"{counts.error_rate:.2%}" if math.isfinite(counts.error_rate) else "-"


def _padded(text: str, width: int) -> str:
    return text + " " * (width - display_width(text))


def _alignment_lines(report: Report) -> Iterator[str]:
    for name, alignment in report.utterances.items():
        c = alignment.counts
        yield (
            f"{name}: correct {c.correct}, sub {c.substitutions}, "
            f"del {c.deletions}, ins {c.insertions}"
        )
        margin = ["REF:", "HYP:", "    "]
        rows = margin
        for column in map(_column, alignment.pairs):
            if rows is not margin and display_width(f"{rows[0]} {column[0]}") > _PAGE_COLUMNS:
                yield from map(str.rstrip, rows)
                rows = margin
            rows = [f"{row} {cell}" for row, cell in zip(rows, column, strict=True)]
        yield from map(str.rstrip, rows)
        yield ""


def _column(pair: Pair) -> list[str]:
    width = max(display_width(pair.reference or ""), display_width(pair.hypothesis or ""), 1)
    mark = " " if pair.edit is Edit.correct else pair.edit[0].upper()
    return [_padded(text or "*" * width, width) for text in (pair.reference, pair.hypothesis, mark)]

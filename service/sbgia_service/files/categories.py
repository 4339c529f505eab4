"""Whether a file's categories fit a design's scores."""

from collections.abc import Sequence

from sbgia.errors import InputError
from sbgia_service.files.cells import quoted
from sbgia_service.files.outcomes import Patient


def check_categories(
    scores: Sequence[float], labels: Sequence[str], patients: Sequence[Patient]
) -> str:
    """Refuse what does not fit the scores, and say which value has which."""
    if labels and len(labels) != len(scores):
        raise InputError.at("", f"--category is needed {len(scores)} times, once for each score")
    advice = "give each of the file's values to --category, in the order of the scores"
    seen = {patient.outcome: patient.row for patient in reversed(patients)}
    seen.pop(None, None)
    for category, row in sorted(seen.items()):
        if category >= len(scores):
            span = f"categories are numbered 0 to {len(scores) - 1}, not {category}"
            raise InputError.at("", f"row {row}: {span}; {advice}, or a code to --missing")
    as_scores = all(category in scores for category in seen)
    if not labels and as_scores and any(scores[category] != category for category in seen):
        raise InputError.at("", f"the outcomes may be scores or category numbers; {advice}")
    names = labels or map(str, range(len(scores)))
    return ", ".join(f"{quoted(n)} scores {s:g}" for n, s in zip(names, scores, strict=True))

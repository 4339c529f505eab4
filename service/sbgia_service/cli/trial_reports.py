"""The commands of `sbgia trial` that read a ledger."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, echo

from sbgia_service.cli.backend import UrlOption
from sbgia_service.cli.display import JsonOption, format_fields, print_json, print_rows
from sbgia_service.cli.progress import progress_bar
from sbgia_service.cli.trial_ledger import LedgerArgument, UnusedUrlOption, UserOption, opened

if TYPE_CHECKING:
    from sbgia.trials.analysis.result import Analysis

UnblindedOption = Annotated[
    bool, Option("--unblinded", help="Show arms and outcomes. The ledger logs this.")
]


def status(
    ledger: LedgerArgument,
    unblinded: UnblindedOption = False,
    as_json: JsonOption = False,
    _url: UnusedUrlOption = None,
    user: UserOption = None,
) -> None:
    """Count the patients and their outcomes."""
    with opened(ledger, user) as live:
        result = asdict(live.status(unblinded=unblinded))
    arms = result.pop("arms") or {}
    if as_json:
        print_json(result | ({"arms": arms} if arms else {}))
    else:
        print_rows((name, str(value)) for name, value in result.items() if value is not None)
        print_rows(("arm", f"{name}: {format_fields(fields)}") for name, fields in arms.items())


def export(
    ledger: LedgerArgument,
    unblinded: UnblindedOption = False,
    _url: UnusedUrlOption = None,
    user: UserOption = None,
) -> None:
    """Print the audit trail as CSV, in UTF-8."""
    with opened(ledger, user) as live:
        echo(live.export(unblinded=unblinded).encode(), nl=False)


def verify(
    ledger: LedgerArgument,
    head: Annotated[
        str | None, Option(metavar="HASH", help="An earlier head, which must still be in the log.")
    ] = None,
    recompute: Annotated[bool, Option(help="Compute the probabilities again.")] = True,
    as_json: JsonOption = False,
    url: UrlOption = None,
) -> None:
    """Check the chain of entries, and draw every assignment again."""
    with opened(ledger, None, url) as live, progress_bar("Verifying") as progress:
        result = live.verify(head=head, recompute=recompute, progress=progress)
    if as_json:
        print_json(asdict(result))
        return
    echo(f"Verified {result.entries:,} entries, and redrew {result.assignments:,} assignments.")
    if recompute:
        echo(f"Recomputed the probabilities of the {result.recomputed:,} from this engine version.")
    echo(f"Head: {result.head}")
    echo("Keep it elsewhere, for --head. Nothing else reveals a rewritten ledger or an older copy.")


def analyse(
    ledger: LedgerArgument,
    reruns: Annotated[
        int | None, Option(help="By default 9,999, or as many as a CPU minute allows.")
    ] = None,
    as_json: JsonOption = False,
    url: UnusedUrlOption = None,
    user: UserOption = None,
) -> None:
    """Give estimates, the design's test and a re-randomisation p-value. The ledger logs this.

    It always computes in this process, as it needs each patient's data, which no service gets.
    """
    if url:
        echo("Note: --url is not used, as patients' data stay on this machine.", err=True)
    with opened(ledger, user) as live, progress_bar("Rerunning the trial") as progress:
        result = live.analyse(reruns=reruns, progress=progress)
    if as_json:
        print_json(result.model_dump(mode="json"))
    else:
        print_rows(_analysis_rows(result))


def backup(
    ledger: LedgerArgument,
    copy: Annotated[Path, Argument(metavar="COPY", help="A file that does not exist yet.")],
    _url: UnusedUrlOption = None,
    user: UserOption = None,
) -> None:
    """Write a checked copy. It is safe while others enrol, and after a crash."""
    with opened(ledger, user) as live:
        head = live.backup(copy)
    echo(f"Wrote {copy}, with head {head}")
    echo("It holds the seed and all results, so guard it like the ledger.")


def _analysis_rows(result: Analysis) -> Iterator[tuple[str, str]]:
    controls = result.arms[result.test.control].outcomes if result.test else None
    for name, arm in result.arms.items():
        text = f"{_counted(arm.patients, 'patient')}, {_counted(arm.outcomes, 'outcome')}"
        text += f", estimate {_figure(arm.estimate)}"
        if arm.rejects is not None:
            verdict = "better" if arm.rejects else "not shown to be better"
            text += f", statistic {_figure(arm.statistic)}: {verdict} than the control"
            tested = arm.concurrent_outcomes, arm.concurrent_controls
            if tested != (arm.outcomes, controls):
                text += ", on {:,} of its outcomes and {:,} concurrent controls".format(*tested)
        yield "arm", f"{name}: {text}"
    if test := result.test:
        bar = f"critical value {_figure(test.critical_value)}, from the {test.source}"
        if test.critical_value is None:
            bar = "no critical value, as too few reruns have a statistic; raise --reruns"
        level = "" if test.alpha is None else f" at {test.alpha:g}"
        yield "test", f"{test.name} against {test.control}, one-sided{level}; {bar}"
    else:
        yield "test", "none, as the design has no control"
    rerun = result.rerandomisation
    share = f"{rerun.exceedances:,} of {rerun.reruns:,} reruns were as extreme"
    share = "the statistic is undefined" if rerun.statistic is None else share
    yield "p-value", f"{rerun.p_value:.4g} by re-randomisation ({share})"
    if result.index_fit:
        from sbgia_service.report.words import fit_error

        yield "reruns", fit_error(result.index_fit)
    yield from (("warning", f"{each.detail} ({each.code})") for each in result.warnings)
    yield "design", result.design_hash


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def _figure(value: float | None) -> str:
    return "undefined" if value is None else f"{value:.4g}"

"""Commands that work on tables of votes."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from cbci_engine.errors import InputError
from cbci_engine.words import counted
from console.cli.output import Json, print_json, print_reports, print_table, require_suffix, say

if TYPE_CHECKING:
    from cbci_engine.analysis.evaluation.findings import Findings
    from cbci_engine.profile import Profile
    from cbci_engine.storage.tables.layout import TableOptions

app = typer.Typer()

Yes = Annotated[
    list[str] | None, Option("--yes", help="A label for yes, in place of y, 1, true. Repeats.")
]
No = Annotated[
    list[str] | None, Option("--no", help="A label for no, in place of n, 0, false. Repeats.")
]
Columns = Annotated[
    list[str] | None,
    Option("--column", help="As in member=Subject, member=@file, item=@order, rt=@none. Repeats."),
]
Missing = Annotated[list[str] | None, Option(help="A code for an empty cell. Repeats.")]
Where = Annotated[list[str] | None, Option(help="Keep such rows, as in task=test. Repeats.")]
Use = Annotated[list[str] | None, Option(help="A column to use, whatever it seems. Repeats.")]
Ignore = Annotated[list[str] | None, Option(help="A column that is no feature. Repeats.")]
RtUnit = Annotated[str | None, Option(help="s or ms.")]
Encoding = Annotated[str | None, Option(help="A code page other than Western, as in cp1250.")]
Features = Annotated[
    str | None,
    Option(
        help="With commas: rt, pca, csp, ltccsp, erp, riemann, waveform, eyes, rating, columns."
    ),
]
Classifier = Annotated[Path | None, Option(help="A table of item and probability, as a member.")]
Looks = Annotated[
    float | None, Option(help="Take this many votes an item on average, most where in doubt.")
]
_RULES = "log-odds, rt-only, majority, rating, rt, lars or blend."
Settings = Annotated[str | None, Option(help="Take the model and the rule from this profile.")]


@app.command()
def decide(
    tables: Annotated[
        list[Path], Argument(metavar="TABLE...", help="Columns: member, item, answer, rt, truth.")
    ],
    out: Annotated[Path, Option(help="Where items.csv and votes.csv go.")],
    profile: Settings = None,
    rule: Annotated[str | None, Option(help=_RULES)] = None,
    features: Features = None,
    fastest: Annotated[int | None, Option(min=1, help="Only the fastest k vote.")] = None,
    close_at: Annotated[float | None, Option(help="Stop waiting at this probability.")] = None,
    target_share: Annotated[float | None, Option(help="The share of targets expected.")] = None,
    miss_cost: Annotated[float | None, Option(help="A miss, in false alarms.")] = None,
    looks: Looks = None,
    classifier: Classifier = None,
    yes: Yes = None,
    no: No = None,
    column: Columns = None,
    ignore: Ignore = None,
    rt_unit: RtUnit = None,
    encoding: Encoding = None,
    missing: Missing = None,
    where: Where = None,
    use: Use = None,
) -> None:
    """Calibrate on the items that have a truth, and decide the others.

    With no truths, it learns from how the members agree.
    """
    from cbci_engine.folders import make_private_folder
    from cbci_engine.storage.session.results import write_results
    from cbci_engine.storage.tables.votes import with_classifier

    if taken := [name for name in ("items.csv", "votes.csv") if (out / name).exists()]:
        raise InputError(f"{out / taken[0]} exists already. Choose another folder.")
    stopping = {"fastest": fastest, "close_at": close_at}
    stakes = {"target_share": target_share, "miss_cost": miss_cost}
    settings = _settings(profile, features, {"rule": rule} | stopping | stakes, use)
    from cbci_engine.analysis.evaluation.sources import read_sources

    if folders := [path for path in tables if path.is_dir()]:
        raise InputError(f"{folders[0]} is a folder, not a file.")
    votes = read_sources(
        tables, _table_options(yes, no, column, ignore, rt_unit, encoding, missing, where, use)
    )
    votes = with_classifier(votes, classifier) if classifier else votes
    from cbci_engine.analysis.decide import decide_table, evidence_used, notes_on_decisions

    for note in votes.notes:
        say(note)
    records, reports = decide_table(votes, settings, looks)
    write_results(make_private_folder(out), records, votes.simulated)
    print_reports(reports)
    for note in notes_on_decisions(votes, records, reports):
        say(note)
    used = ", ".join(evidence_used(records)) or "track records"
    say(f"Decided {counted(len(records), 'item')} from {used}. The tables are in {out}.")


@app.command()
def evaluate(
    sources: Annotated[list[Path], Argument(metavar="TABLE-SESSION-or-RECORDING...")],
    rule: Annotated[list[str] | None, Option(help=f"{_RULES} Repeats; all by default.")] = None,
    size: Annotated[list[int] | None, Option(min=1, help="A team size. Repeats.")] = None,
    folds: Annotated[str, Option(help="item, or chronological.")] = "item",
    learning_curve: Annotated[bool, Option("--learning-curve", help="Vary the trials.")] = False,
    seed: Annotated[int, Option(min=0, help="For folds and sampled teams.")] = 0,
    plot: Annotated[Path | None, Option(help="Draw the charts into a PNG, SVG or PDF.")] = None,
    as_json: Json = False,
    profile: Settings = None,
    features: Features = None,
    looks: Looks = None,
    classifier: Classifier = None,
    yes: Yes = None,
    no: No = None,
    column: Columns = None,
    ignore: Ignore = None,
    rt_unit: RtUnit = None,
    encoding: Encoding = None,
    missing: Missing = None,
    where: Where = None,
    use: Use = None,
) -> None:
    """Cross-validated error by rule and team size. Several sources are combined by item.

    Recordings hold one member each, and their events are read through the profile's [markers].
    """
    from msgspec import to_builtins

    from cbci_engine.analysis.evaluation.sources import read_recordings, read_sources
    from cbci_engine.analysis.evaluation.table import evaluate_table
    from cbci_engine.storage.recordings.reading import is_recording
    from cbci_engine.storage.session.folder import PROFILE
    from cbci_engine.storage.tables.votes import with_classifier

    if plot:
        require_suffix("--plot", plot, (".png", ".svg", ".pdf"))
    if profile is None and (sources[0] / PROFILE).is_file():
        profile = str(sources[0] / PROFILE)
    settings = _settings(profile, features, {}, use)
    options = _table_options(yes, no, column, ignore, rt_unit, encoding, missing, where, use)
    if any(map(is_recording, sources)):
        if profile is None:
            raise InputError(
                "Recordings need --profile, whose [markers] say what their events mean."
            )
        table = read_recordings(sources, settings, say)
    else:
        table = read_sources(sources, options)
    table = with_classifier(table, classifier) if classifier else table
    for note in table.notes:
        say(note)
    findings = evaluate_table(
        table, settings, rule or (), size or (), folds, seed, learning_curve, say, looks
    )
    for note in findings.notes[len(table.notes) :]:
        say(note)
    print_json(to_builtins(findings)) if as_json else _print_findings(findings)
    if plot:
        from cbci_engine.analysis import charts, figures

        figures.draw(
            charts.evaluation_charts(findings), findings.headline.partition(";")[0]
        ).savefig(plot)


def _print_findings(findings: "Findings") -> None:
    from cbci_engine.analysis.evaluation import findings as words

    print(f"{findings.headline}\n")
    if findings.about_eeg:
        print(f"{findings.about_eeg}\n")
    if noted := [each for each in findings.members if each.problem or findings.about_eeg]:
        print_table(words.MEMBER_TITLES, map(words.member_cells, noted))
        print()
    if findings.looks:
        by_looks = (
            (
                r.method,
                f"{r.looks:.2f}",
                *map(words.in_percent, (r.error, r.misses, r.false_alarms)),
            )
            for r in findings.looks
        )
        print_table(("Method", "Looks", "Error %", "Misses %", "False alarms %"), by_looks)
        print()
    print_table(words.RESULT_TITLES, map(words.result_cells, findings.results))
    print(f"\n{words.COMPARISON_NOTE}\n")
    print_table(words.COMPARISON_TITLES, map(words.comparison_cells, findings.comparisons))
    print(f"\nTeams of {findings.detail_size}:\n")
    stopping = (
        (s.method, f"{s.setting:g}", words.in_percent(s.error), f"{s.time_s:.2f}")
        for s in findings.stopping
    )
    print_table(("Closing early", "At", "Error %", "Time s"), stopping)
    print()
    reliability = (
        (name, *map(words.in_percent, (each.claimed, each.observed, each.share)))
        for name, bins in (
            ("votes", findings.vote_reliability),
            ("teams", findings.team_reliability),
            ("queue", findings.queue_reliability),
        )
        for each in bins
    )
    print_table(("Reliability", "Claimed %", "Right %", "Share %"), reliability)
    if findings.views:
        print()
        views = (
            (v.size, v.rule, *map(words.in_percent, (v.same_view, v.spread_views)))
            for v in findings.views
        )
        print_table(("Size", "Rule", "Same view %", "Spread views %"), views)
    if findings.learning:
        print()
        points = (
            (each.trials, each.method, words.in_percent(each.error)) for each in findings.learning
        )
        print_table(("Trials", "Calibration", "Error %"), points)


def _settings(
    profile: str | None,
    features: str | None,
    decision: Mapping[str, object],
    use: list[str] | None = None,
) -> "Profile":
    from cbci_engine.storage.profiles import table_profile

    listed = None if features is None else features.replace(",", " ").split()
    return table_profile(profile, listed, decision, use or ())


def _table_options(
    yes: list[str] | None,
    no: list[str] | None,
    columns: list[str] | None,
    ignore: list[str] | None,
    rt_unit: str | None,
    encoding: str | None,
    missing: list[str] | None,
    where: list[str] | None,
    use: list[str] | None,
) -> "TableOptions":
    from cbci_engine.storage.tables.layout import TableOptions

    pairs = (pair.partition("=") for pair in columns or ())
    renamed = {ours: theirs for ours, _, theirs in pairs}
    kept: dict[str, list[str]] = {}
    for pair in where or ():
        name, is_pair, value = pair.partition("=")
        if not (name and is_pair):
            raise InputError(f"--where is {pair}. Write COLUMN=VALUE.")
        kept.setdefault(name, []).append(value)
    return TableOptions(
        yes or (),
        no or (),
        renamed,
        ignore or (),
        rt_unit,
        encoding,
        missing or (),
        kept,
        use or (),
    )

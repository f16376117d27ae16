"""The listen command. It takes the source flags of `run`, so it uses argparse too."""

import json
import sys
from pathlib import Path

from mpn_edge.cli.source_flags import add_source_flags, broker_of, new_parser, seconds, sources_of, tags_of
from mpn_runtime.errors import MpnError, UsageError, reason_of
from mpn_runtime.gateway.listening.findings import findings_of
from mpn_runtime.gateway.listening.listener import listen_to
from mpn_runtime.gateway.listening.reports import drafted_map, report_data, report_text
from mpn_runtime.gateway.listening.survey import Survey
from mpn_runtime.gateway.settings.settings import PlantSettings
from mpn_runtime.gateway.sources.naming import naming_of
from mpn_runtime.model.model_file import read_model
from mpn_runtime.tags.machines import MachineFinder
from mpn_runtime.tags.matching import Matcher
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.machine_names import natural_order
from mpn_runtime.text.wording import counted, duration_text, listed, printable


def _say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def listen() -> None:
    """Show what a plant sends, and what of it a model would read."""
    example = "mpn-edge listen --stream mqtt --broker HOST --topic '#' --model plant.onnx --write-tags tags.toml"
    parser, add = new_parser("listen", listen.__doc__, example)
    add("--seconds", type=seconds, default=30.0, help="How long to listen. Default: 30; Ctrl-C ends it sooner.")
    add("--write-tags", type=Path, metavar="FILE", help="Draft a map for --tags into this new file.")
    add("--json", action="store_true", help="Print JSON.")
    add_source_flags(parser)
    flags = parser.parse_args(sys.argv[2:])
    if flags.write_tags and (flags.write_tags.exists() or not flags.write_tags.parent.is_dir()):
        raise MpnError(f"--write-tags: {flags.write_tags} must be a new file in a folder that exists")
    card, tags = read_model(flags.model).card if flags.model else None, tags_of(flags)
    matcher = Matcher(card, tags) if card else None
    if matcher and matcher.unknown_entries:
        raise UsageError(f"{matcher.unknown_entries[0]}. See 'mpn-edge inspect'")
    plant = PlantSettings(sources=sources_of(flags), tags=tags, machine_column=flags.machine_column)
    keys = plant.machine_keys(card.machine_columns if card else ())
    finder = MachineFinder(keys, naming_of(plant.own_sources, tags)) if keys else None
    survey = Survey(Vocabulary(card, matcher), [channel.name for channel in card.channels] if card else [], finder)
    _say(f"Listening for {duration_text(flags.seconds)}. Ctrl-C ends it sooner.")
    listen_to(plant.all_sources, broker_of(flags), survey, flags.seconds, _say)
    for code, message in survey.problems.items():
        _say(f"note: {message}" + (f" ({count:,} of this kind)" if (count := survey.problem_counts[code]) > 1 else ""))
    if not survey.heard:
        raise MpnError("no value arrived. Check the address and the topic, or listen for longer with --seconds")
    findings = findings_of(survey.heard, card, tags)
    machines = sorted(survey.machines.values(), key=natural_order)
    text = report_text(findings, card is not None) + (
        f"\n\nHeard {counted(len(machines), 'machine')}: {listed(machines, 30)}" if machines else ""
    )
    print(json.dumps(report_data(findings) | {"machines": machines}) if flags.json else text)
    if flags.write_tags:
        try:
            with flags.write_tags.open("x", encoding="utf-8") as file:
                file.write(drafted_map(findings, card, tags))
        except OSError as error:
            raise MpnError(f"cannot write {flags.write_tags}: {reason_of(error)}") from error
        _say(f"Wrote {flags.write_tags}. Check it, then give it to 'mpn-edge run --tags'.")

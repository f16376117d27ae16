"""Sets what has arrived against a model: what each name matches, what looks wrong, and what nothing feeds."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from mpn_runtime.gateway.listening.survey import TagStats
from mpn_runtime.model.card import Channel, ModelCard
from mpn_runtime.stream.fields import FieldReader
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.tags.conflicts import ConflictDetector, Publisher
from mpn_runtime.tags.matching import Matcher, MatchTarget, words_of
from mpn_runtime.tags.values import ValueReader, is_usable, quality_text
from mpn_runtime.tags.vocabulary import Vocabulary

# What may have been meant where a value is far out: (words, scale, offset).
_CONVERSIONS = (
    ("°C, where the history had °F", 1.8, 32.0),
    ("°F, where the history had °C", 5 / 9, -160 / 9),
    ("K, where the history had °C", 1.0, -273.15),
    *((f"{size:g} times the history's unit", 1 / size, 0.0) for size in (10, 100, 1000, 0.1, 0.01, 0.001)),
)
_FAR = 0.5  # of the training range, beyond it


@dataclass
class TagCheck:
    """What one wire name matches in a model."""

    heard: TagStats
    target: MatchTarget | None = None
    match: str = ""  # the channel or fault that `run` would feed
    candidates: list[str] = field(default_factory=list)
    note: str = ""
    conversion: tuple[float, float] | None = None


@dataclass
class TagReport:
    """The check of all wire names, with the channels and faults that nothing feeds."""

    tags: list[TagCheck]
    unfed_channels: list[str] = field(default_factory=list)
    unfed_faults: list[str] = field(default_factory=list)


def findings_of(heard: Mapping[Publisher, TagStats], card: ModelCard | None, tags: Mapping[str, Tag]) -> TagReport:
    claimants = sorted(heard, key=lambda each: (each.name, each))
    found = [TagCheck(heard[each]) for each in claimants]
    if card is None:
        return TagReport(found)
    matcher, claims, fields = Matcher(card, tags), ConflictDetector(card.window), FieldReader(card)
    matches = [matcher.match(finding.heard.last) for finding in found]
    values = ValueReader(card, fields, Vocabulary(card, matcher))
    for publisher, match in zip(claimants, matches, strict=True):
        if len(match.targets) == 1 and match.targets[0].kind != "ignored":
            claims.add(publisher, match, None, True)
    for publisher, finding, match in zip(claimants, found, matches, strict=True):
        names = list(map(matcher.name_of, match.targets))
        if len(names) > 1:
            finding.candidates, finding.note = names, f"ambiguous: {' or '.join(names)}"
        elif names and match.targets[0].kind == "ignored":
            finding.target, finding.note = match.targets[0], "left out"
        elif names and any(rivals := claims.rivals(publisher, match, None)):
            finding.candidates = [] if rivals.better else names
            rival = (rivals.better or rivals.equal)[0].told_from(publisher)
            finding.note = f"{rival} matches {names[0]} {'better' if rivals.better else 'too'}"
        elif names:
            finding.target, finding.match = match.targets[0], names[0]
            _judge(finding, card, values, fields.errors)
    fed = {finding.match for finding in found}
    has_all_faults = "faults" in fed or any(each.last.is_event for each in heard.values())
    has_all_faults = has_all_faults or any(tag.events for tag in tags.values())
    result = TagReport(
        found,
        [channel.name for channel in card.channels if channel.name not in fed],
        [] if has_all_faults else [label for label in card.labels if label not in fed],
    )
    _suggest(result)
    return result


def _judge(finding: TagCheck, card: ModelCard, values: ValueReader, errors: list[tuple[str, str]]) -> None:
    reading, target = finding.heard.last, finding.target
    assert target
    errors.clear()
    if not is_usable(reading, target):
        finding.note = quality_text(reading) if reading.quality else ""
    elif target.kind == "fault":
        state = values.state(reading, target)
        if errors:
            finding.note = "neither on nor off; name the states that mean on, such as on = [2]"
        elif target.tag and target.tag.on and state in (0, 1):
            finding.note = f"now {'on' if state else 'off'}"
    elif target.kind == "channel":
        channel, value = card.channels[target.position], values.number(reading, target)
        if errors:
            finding.note = f"not one of {', '.join(channel.categories)}" if channel.categories else "not a number"
        elif not math.isnan(value) and channel.kind == "number" and channel.range:
            _judge_size(finding, channel, value)


def _judge_size(finding: TagCheck, channel: Channel, value: float) -> None:
    assert finding.target
    low, high = channel.range
    slack = _FAR * (high - low) + 0.01 * abs(high)
    if not low - slack <= value <= high + slack:
        finding.note = f"far outside the training range, {low:.4g} to {high:.4g}"
        fitting = [each for each in _CONVERSIONS if low <= value * each[1] + each[2] <= high]
        # A range that reaches down to nothing fits any small factor, so the nearest to its middle is offered.
        if fitting and not (finding.target.tag and (finding.target.tag.scale, finding.target.tag.offset) != (1, 0)):
            words, *conversion = min(fitting, key=lambda each: abs(value * each[1] + each[2] - (low + high) / 2))
            finding.note += f": is it {words}?"
            finding.conversion = conversion[0], conversion[1]


def _suggest(findings: TagReport) -> None:
    """For each input that nothing feeds, the free names that look most like it."""
    free = [finding for finding in findings.tags if not (finding.target or finding.note)]
    for wanted in (*findings.unfed_channels, *findings.unfed_faults):
        likeness = _likeness_to(wanted)
        ranked = sorted(((likeness(each.heard.last.name), i) for i, each in enumerate(free)), reverse=True)
        for score, i in ranked[:2]:
            if score >= max(0.6, ranked[0][0] - 0.05):
                free[i].candidates.append(wanted)
                free[i].note = f"perhaps {' or '.join(free[i].candidates)}"


def _likeness_to(wanted: str) -> Callable[[str], float]:
    words = words_of(wanted)
    whole, initials = "".join(words), "".join(word[0] for word in words)
    matcher = difflib.SequenceMatcher(b=whole, autojunk=False)

    def likeness(name: str) -> float:
        own, best = words_of(name), 0.0
        if own and len(initials) > 2 and own[-1] == initials:
            return 0.8
        for count in range(1, min(len(own), len(words) + 1) + 1):
            matcher.set_seq1("".join(own[-count:]))
            if matcher.real_quick_ratio() > max(best, 0.59) and matcher.quick_ratio() > max(best, 0.59):
                best = max(best, matcher.ratio())
        return best

    return likeness

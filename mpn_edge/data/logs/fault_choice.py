"""Which faults a history holds: those that the user names and groups, or else those worth predicting."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import MAX_FAULT_CELLS, MAX_FAULTS, DataError
from mpn_edge.data.logs.fault_states import FaultSource, Placed, states_of
from mpn_edge.data.logs.ranking import Behaviour, behaviour_of, worth_predicting
from mpn_edge.data.names import matching, require_matching
from mpn_edge.data.request import DataRequest
from mpn_edge.display.progress import bar
from mpn_runtime.arrays import Array
from mpn_runtime.errors import UsageError
from mpn_runtime.model.card import Fault
from mpn_runtime.model.grid import TimeGrid
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import counted, listed, quoted

_NEARLY_ALWAYS = 0.9


class FaultGroup(NamedTuple):
    """One fault, and the events or flags that it is made of."""

    fault: Fault
    sources: list[FaultSource]


def named_faults(sources: Sequence[FaultSource], request: DataRequest, findings: Findings) -> list[FaultGroup]:
    """Apply --group and --predict."""
    by_name: dict[str, list[FaultSource]] = {}
    spelled: dict[str, str] = {}
    for source in sources:
        by_name.setdefault(spelled.setdefault(name_key(source.name), source.name), []).append(source)
    machine_of = {name: group[0].machine for name, group in by_name.items()}
    members = {name: [name] for name in by_name}

    for group in request.group:
        label, _, wanted = (part.strip() for part in group.partition("="))
        if not label or not wanted:
            raise UsageError(f"--group: write {quoted(group)} as LABEL=NAME,NAME; * matches any text")
        meant = _meant([type(group)(wanted)], {name: [name] for name in by_name}, machine_of, "--group")
        grouped = [name for names in meant.values() for name in names if members.pop(name, None)]
        members[label] = members.get(label, []) + grouped
    if request.predict:
        members = _meant(request.predict, members, machine_of, "--predict")
        kept = {name for names in members.values() for name in names}
        for name in (name for name in by_name if name not in kept):
            findings.drop(name, "a fault that --predict does not name")
        if len(members) > MAX_FAULTS and not request.top:
            raise DataError(
                f"--predict names {len(members):,} faults; the limit is {MAX_FAULTS}. Name fewer, or pick among them "
                f"with --top {MAX_FAULTS}"
            )
        if not members:
            raise DataError(f"the log has none of the model's faults ({listed(request.predict)}). Is it this plant's?")
    _note_near_twins(list(members), findings)
    return [
        FaultGroup(
            Fault(label, tuple(n for n in names if n != label)), [each for name in names for each in by_name[name]]
        )
        for label, names in members.items()
    ]


def _meant(
    wanted: Sequence[str], members: dict[str, list[str]], machine_of: dict[str, str], flag: str
) -> dict[str, list[str]]:
    """A machine's name means any of its faults, as one. A fault's name without its machine means it on each."""
    machines: dict[str, list[str]] = {}
    bare: dict[str, list[str]] = {}
    for label in members:
        if machine := machine_of.get(label):
            machines.setdefault(machine, []).append(label)
            bare.setdefault(label.removeprefix(f"{machine}."), []).append(label)
    labels = list(members)
    found: dict[str, list[str]] = {}
    patterns = set(matching([part for text in wanted for part in text.split(",") if "*" in part], labels))
    for name in require_matching(wanted, list(dict.fromkeys([*labels, *bare, *machines])), flag, "the fault log"):
        if name in members or name in bare:
            found |= {label: members[label] for label in ([name] if name in members else bare[name])}
        elif patterns.isdisjoint(machines[name]):
            found[name] = machines[name]
    return found


def _note_near_twins(labels: list[str], findings: Findings) -> None:
    first_of: dict[str, str] = {}
    for label in labels:
        if (first := first_of.setdefault(name_key(label).rstrip(".,;:!"), label)) != label:
            findings.warn("near twins", f"{quoted(first)} and {quoted(label)} count as two faults. --group joins them")


def faults_on_grid(
    groups: Sequence[FaultGroup], grid: TimeGrid, machines: Placed, top: int | None, findings: Findings
) -> tuple[tuple[Fault, ...], Array, list[Behaviour]]:
    """The faults to predict, their states, and how they behave. All the others are described in `findings`."""
    steps = sum(each.steps for each in machines.values())
    behaviours = [behaviour_of(group.sources, grid, machines) for group in bar(groups, "ranking faults")]
    left_out: dict[int, str] = {}
    if len(groups) > (top or MAX_FAULTS):
        left_out = worth_predicting(behaviours, top or min(MAX_FAULTS, MAX_FAULT_CELLS // steps), fill_up=bool(top))
        _note_choice(groups, behaviours, left_out, findings)
    kept = [i for i in range(len(groups)) if i not in left_out]
    if steps * len(kept) > MAX_FAULT_CELLS:
        raise DataError(
            f"{steps:,} steps of {len(kept)} faults is past the limit of {MAX_FAULT_CELLS:,} fault states. "
            f"Use a longer --step, or fewer faults: --top {MAX_FAULT_CELLS // steps}"
        )
    findings.faults = [
        {
            "name": group.fault.label,
            **{key: getattr(behaviour, key) for key in ("events", "count", "steps_on")},
            "chattering": behaviour.is_chattering,
            "standing": behaviour.is_standing,
            "left_out": left_out.get(i),
            "includes": list(group.fault.aliases) + ["every other name"] * group.fault.catch_all,
        }
        for i, (group, behaviour) in enumerate(zip(groups, behaviours, strict=True))
    ]
    if always := [groups[i].fault.label for i in kept if behaviours[i].share_on > _NEARLY_ALWAYS]:
        findings.alert("always on", f"on nearly all the time: {listed(always)}. If that is not so, the log was misread")
    states = np.zeros((steps, len(kept)), np.float32)
    for column, i in enumerate(kept):
        states[:, column] = states_of(groups[i].sources, grid, machines)
    return tuple(groups[i].fault for i in kept), states, [behaviours[i] for i in kept]


def _note_choice(
    groups: Sequence[FaultGroup], behaviours: list[Behaviour], left_out: dict[int, str], findings: Findings
) -> None:
    kept = sorted(set(range(len(groups))) - set(left_out), key=lambda i: -behaviours[i].fresh)
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in Counter(left_out.values()).most_common())
    findings.warn(
        "choice",
        f"of {counted(len(groups), 'fault')}, predicting the {len(kept)} that most often begin after a quiet spell: "
        f"{listed((groups[i].fault.label for i in kept), 8)}. Left out: {reasons}. --predict or --top N chooses others",
    )

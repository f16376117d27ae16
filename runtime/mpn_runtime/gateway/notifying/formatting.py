"""Events and troubles in a crew's words. What matters comes first, since a lock screen shows only a few lines."""

import re
from collections.abc import Iterable
from datetime import datetime
from functools import partial

from mpn_runtime.events import ChannelReading, FaultWarning, Unusual
from mpn_runtime.forecast.drivers import TIME_OF_DAY, recent
from mpn_runtime.forecast.required_inputs import MissingInput, missing_inputs_text, risk_text
from mpn_runtime.gateway.notifying.notification import Notification
from mpn_runtime.gateway.settings.notify_settings import Subject
from mpn_runtime.gateway.settings.titles import ChannelTitle, FaultTitle, Titles
from mpn_runtime.gateway.status import Reason, Trouble
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import DAY
from mpn_runtime.text.wording import duration_text, moment_text, printable, told_apart

_LONGEST_NAME = 80
# Where a service would see a mention, a tag or a link, whichever format it is sent.
_MARKUP = re.compile(r"(?<=[@<])(?=[^\s\d=])|(?<=\])(?=[(\[])|(?<=:)(?=//)")
_WORD_JOINER = "\u2060"
_TROUBLES = {
    Reason.SOURCE_LOST: "The connection to it is lost",
    Reason.SOURCE_SILENT: "It has stopped sending",
    Reason.STALE: "Its readings are too old to predict from",
    Reason.NO_READINGS: "No sensor gives a reading",
    Reason.NOT_RUNNING: "The gateway cannot start it",
}


def _on_one_line(text: str) -> str:
    """Persian and Indian words, and emoji, are spelled with these two joiners."""
    return re.sub("[^\u200c\u200d]+", lambda part: printable(part[0]), text)


def as_text(text: str, longest: int = _LONGEST_NAME) -> str:
    """For all that comes from a file or a device. It looks the same, but stays on one line and is no markup."""
    return _MARKUP.sub(_WORD_JOINER, _on_one_line(text if len(text) <= longest else f"{text[:longest]}..."))


def place_of(plant: str, machine: str | None) -> str:
    return as_text(plant) if machine is None else f"{as_text(plant)} / {as_text(machine)}"


def _about(subject: Subject, plant: str, machine: str | None) -> tuple[Subject, str, str, str | None]:
    """All such news counts as one episode, so that no message says both that it holds and that it has ended."""
    return subject, repr((subject, plant, machine)), plant, machine


def trouble_notification(subject: Subject, plant: str, machine: str | None, lines: tuple[str, ...]) -> Notification:
    what = "is not watched" if subject == "not_watched" else "lacks an input"
    return Notification(*_about(subject, plant, machine), f"{place_of(plant, machine)} {what}", lines)


def recovery_notification(subject: Subject, plant: str, machine: str | None, seconds: float) -> Notification:
    what, was = ("is watched", "was not watched") if subject == "not_watched" else ("has all its inputs", "lacked one")
    headline, line = f"{place_of(plant, machine)} {what} again", f"It {was} for about {duration_text(round(seconds))}."
    return Notification(*_about(subject, plant, machine), headline, (line,), True, DAY)


def unwatched_lines(trouble: Trouble) -> tuple[str, ...]:
    cause = ": ".join(filter(None, (_TROUBLES.get(trouble.reason) or trouble.reason.capitalize(), trouble.detail)))
    return (f"{as_text(cause, 300).removesuffix('.')}. No new warning will come.",)


class NotificationFormatter:
    """Words the notifications of one plant."""

    def __init__(self, card: ModelCard, titles: Titles) -> None:
        self._card, self._titles = card, titles
        self._news = partial(Notification, is_simulated=card.simulated)

    def warning(self, event: FaultWarning, leading: ChannelReading | None, lasts: float | None) -> Notification:
        fault, place = as_text(self._titles.fault(event.fault)), place_of(event.model, event.machine)
        headline = f"{place}: {fault} may begin by {self.time(event.deadline, event.time)}"
        line = f"{event.probability:.0%} likely, expected around {self.time(event.expected_start, event.time)}."
        if leading:
            line += f" {self._channel(leading.name)} is {self._amount(leading.name, leading.value)}."
        elif event.drivers:
            line += f" Going by {' and '.join(map(self._driver, event.drivers[:2]))}."
        action = self._titles.faults.get(event.fault, FaultTitle()).action
        lines = (line, _on_one_line(action)) if action else (line,)
        return self._news("warning", event.episode, event.model, event.machine, headline, lines, lasts=lasts)

    def unusual(self, event: Unusual) -> Notification:
        place, since = place_of(event.model, event.machine), self.time(event.since, "")
        if event.state == "began":
            headline = f"{place} is behaving unusually"
            line = " ".join([*map(self._against_expected, event.channels), f"Since {since}."])
        elif event.score is None:
            headline, line = f"{place} can no longer be judged", f"It had been behaving unusually since {since}."
        else:
            headline = f"{place} is back to normal"
            line = f"It behaved unusually from {since} to {self.time(event.time, event.since)}."
        is_end, about = event.state == "ended", _about("unusual", event.model, event.machine)
        return self._news(*about, headline, (line,), is_end, DAY if is_end else None)

    def silent(self, latest_step: int | None) -> tuple[str, ...]:
        (line,) = unwatched_lines(Trouble(Reason.SOURCE_SILENT))
        if latest_step is None:
            return (line,)
        return (f"{line} Last reading: {self.time(self._card.grid.text(latest_step), '')}.",)

    def degraded(self, missing_inputs: Iterable[MissingInput]) -> tuple[str, ...]:
        title_of = {"fault": self._titles.fault, "channel": self._titles.channel}
        text = missing_inputs_text(each._replace(name=title_of[each.kind](each.name)) for each in missing_inputs)
        return (f"{as_text(re.sub('^the', 'The', text), 600)}. {risk_text(self._card)}.",)

    def time(self, time: str, now: str) -> str:
        """On the plant's clock, as the page has it. The day is left out where it is that of `now`."""
        grid = self._card.grid
        if grid.unit:
            return as_text(moment_text(time, grid.unit))
        moment = datetime.fromisoformat(time)
        day = "" if time[:10] == now[:10] else f"{moment.day} {moment:%b} "
        return day + time[11 : 19 if grid.step < 60 else 16] + (" UTC" if grid.timezone == "UTC" else "")

    def _channel(self, name: str) -> str:
        return as_text(self._titles.channel(name))

    def _driver(self, name: str) -> str:
        of_faults = {recent(each): f"the recent history of {self._titles.fault(each)}" for each in self._card.labels}
        return "the time of day" if name == TIME_OF_DAY else as_text(of_faults.get(name) or self._titles.channel(name))

    def _amount(self, name: str, value: float | str) -> str:
        """The model sees what a meter counts in one step."""
        unit = self._titles.channels.get(name, ChannelTitle()).unit
        is_meter = any(each.name == name and each.kind == "meter" for each in self._card.channels)
        number = value if isinstance(value, str) else f"{value:.0f}" if abs(value) >= 1e5 else f"{value:.5g}"
        return as_text(f"{number} {unit}".strip()) + (
            f" in {as_text(self._card.grid.length_text(1))}" if is_meter else ""
        )

    def _against_expected(self, reading: ChannelReading) -> str:
        value, expected = (self._amount(reading.name, each) for each in told_apart(reading.value, reading.expected))
        return f"{self._channel(reading.name)} is {value}, expected {expected}."

"""The flags that name who gets messages, and the notify-test command. It shares them with `run`."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mpn_edge.cli.source_flags import bare_parser
from mpn_runtime.errors import MpnError, UsageError
from mpn_runtime.gateway.settings.notify_settings import NotifySettings
from mpn_runtime.gateway.settings.settings import GatewaySettings
from mpn_runtime.text.wording import printable

_KEY_OF_FLAG = {"notify": "url", "notify_file": "url_file", "notify_env": "url_env"}


def add_notify_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("Messages to people").add_argument
    add("--notify", action="append", metavar="URL", help="Such as ntfys://HOST/TOPIC. Repeatable.")
    add("--notify-file", type=Path, action="append", metavar="FILE", help="Such URLs, one on each line.")
    add("--notify-env", action="append", metavar="NAME", help="An environment variable that holds one.")
    add("--web-url", default="", metavar="URL", help="The page's address, for the link in a message.")


def targets_of(flags: Namespace) -> tuple[NotifySettings, ...]:
    found = []
    for flag, key in _KEY_OF_FLAG.items():
        for value in getattr(flags, flag) or ():
            try:
                found.append(NotifySettings(**{key: value}))
            except UsageError as error:
                cause = str(error).partition(": ")[2] if value else "is empty"
                raise UsageError(f"--{flag.replace('_', '-')} {cause}") from None
    return tuple(found)


def notify_test() -> None:
    """Send a trial message to everyone who is to get the gateway's."""
    from mpn_runtime.gateway.notifying.digests import page_address, trial_digest
    from mpn_runtime.gateway.notifying.targets import open_targets

    parser, add = bare_parser("notify-test", notify_test.__doc__, "mpn-edge notify-test --config gateway.toml")
    add("urls", nargs="*", metavar="URL", help="The same as --notify.")
    add("--config", type=Path, metavar="FILE", help="Send to the [[notify]] tables of this TOML file.")
    add("--help", "-h", action="help", help="Show this message and exit.")
    add_notify_flags(parser)
    flags = parser.parse_args(sys.argv[2:])
    flags.notify = [*flags.urls, *(flags.notify or ())]
    settings = _settings_of(flags)
    digest, problems = trial_digest(page_address(settings)), _unknown_faults(settings)
    for target in open_targets(settings.notify):
        print(printable(f"{target.name}: "), end="", flush=True)
        has_arrived, failure = target.send(digest)
        print(f"{'NOT SENT' + ' TO ALL' * has_arrived}, as {failure}" if failure else "sent")
        if failure:
            problems += [f"{target.name} did not get the trial message"]
    if problems:
        raise MpnError("\n".join(problems))


def _settings_of(flags: Namespace) -> GatewaySettings:
    from mpn_runtime.gateway.settings.config_file import read_config

    if bool(targets := targets_of(flags)) == bool(flags.config):
        raise UsageError("name the targets either with --config FILE, or with --notify, --notify-file or --notify-env")
    if targets:
        return GatewaySettings((), notify=targets, web_url=flags.web_url)
    # The service may add --record, and its plants then need no model.
    settings = read_config(flags.config, {"record": True} | ({"web_url": flags.web_url} if flags.web_url else {}))
    if not settings.notify:
        raise MpnError(f"{flags.config} has no [[notify]] table, so nobody gets messages. See docs/notifying.md")
    return settings


def _unknown_faults(settings: GatewaySettings) -> list[str]:
    if not any(each.faults for each in settings.notify):
        return []
    from mpn_runtime.gateway.notifying.dispatcher import unknown_faults
    from mpn_runtime.model.model_file import read_model

    try:
        cards = {plant.name: read_model(plant.model).card for plant in settings.plants if plant.model}
    except MpnError as error:
        return [f"the names of the faults could not be checked: {error}"]
    return unknown_faults(settings.notify, cards)

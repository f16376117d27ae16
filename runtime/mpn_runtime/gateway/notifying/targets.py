"""Hands a message to a service through Apprise. Its log may quote a URL, so none of it is ever passed on."""

import logging
import re
import warnings
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple
from urllib.parse import quote

from mpn_runtime.errors import MpnError, UsageError, require_extra
from mpn_runtime.gateway.notifying.digests import Digest
from mpn_runtime.gateway.settings.notify_settings import NotifySettings
from mpn_runtime.text.wording import quoted

# Apprise gives up on an answer after 4 seconds, and a slow service would then get each message again and again.
_ANSWER_TIMEOUT = 30.0
_UNKNOWN_CAUSE = "the service did not take it. Check the URL"
_CAUSES = {
    r"error=40[13]\b|\b53[045],": "the service refused the login. Check the user, password or token in the URL",
    r"error=429\b": "the service says that it gets too many messages",
    r"error=(4\d\d)\b": "the service answered with HTTP status {}. Check the URL",
    r"error=(\d\d\d)\b": "the service answered with HTTP status {}",
    r"\(([45]\d\d), b": "the mail server answered with code {}. Check the addresses in the URL",
    "certificate": "the service's certificate is not trusted. Check this computer's clock, and the host in the URL",
    "ssl|starttls": "no secure connection could be made. Check the port, and whether the service uses TLS",
    "name resolution|name or service|failed to resolve|no address": "the service's host name was not found",
    "timed out": "the service did not answer in time",
    "connection|unreachable|no route": "the service could not be reached",
}


class SendResult(NamedTuple):
    """The outcome of sending a digest."""

    has_arrived: bool  # at one recipient or more; to send it again would repeat it there
    failure: str = ""


class NotifyTarget:
    """One service that takes messages."""

    def __init__(self, service: Any, name: str, settings: NotifySettings) -> None:
        self._service, self.name, self.settings = service, name, settings

    def send(self, digest: Digest) -> SendResult:
        """It blocks, and never raises."""
        import apprise

        try:
            result = apprise.Apprise(self._service).notify(
                **self._formatted(digest), notify_type=digest.tone, log_level=logging.DEBUG
            )
            entries = list(result.logs())
        except Exception:
            return SendResult(False, _UNKNOWN_CAUSE)
        if result:
            return SendResult(True)
        has_arrived = any(each.level == "INFO" and each.message.startswith("Sent ") for each in entries)
        is_about_the_failure = re.compile(r"[\w ]*(Exception|error)", re.IGNORECASE).match
        told = (each.message for each in entries if each.level != "DEBUG" or is_about_the_failure(each.message))
        return SendResult(has_arrived, _cause_in("\n".join(told)))

    def _formatted(self, digest: Digest) -> dict[str, Any]:
        """Apprise escapes text for the service's format. In Markdown it would break the link, and spare the title."""
        from apprise.conversion import convert_between

        if self._service.resolve_format("text") != "markdown":
            body = "\n".join(filter(None, (*digest.lines, digest.link)))
            return {"title": digest.title, "body": body, "body_format": "text"}
        title, *lines = (convert_between("text", "markdown", each) for each in (digest.title, *digest.lines))
        link = digest.link and f"[Open the page]({quote(digest.link, safe=':/?#[]&=%+')})"
        return {"body": "\n\n".join(filter(None, (f"**{title}**", *lines, link))), "body_format": "markdown"}


def _cause_in(log: str) -> str:
    for pattern, cause in _CAUSES.items():
        if found := re.search(pattern, log, re.IGNORECASE):
            return cause.format(*found.groups())
    return _UNKNOWN_CAUSE


def open_targets(all_settings: Iterable[NotifySettings]) -> list[NotifyTarget]:
    """Those without a name are called after their service. It makes no connection."""
    require_extra("notify")
    log = logging.getLogger("apprise")
    log.propagate = False
    log.setLevel(logging.DEBUG)  # where the causes are
    warnings.filterwarnings("ignore", module="apprise|urllib3|requests")
    targets, seen = [], Counter[str]()
    for number, settings in enumerate(all_settings, 1):
        for url, place in settings.urls():
            service = _service_at(
                url, place or f"the URL of target {quoted(settings.name) if settings.name else number}"
            )
            seen[name := settings.name or str(service.service_name)] += 1
            targets.append(NotifyTarget(service, name + (f" #{seen[name]}" if seen[name] > 1 else ""), settings))
    return targets


def _service_at(url: str, place: str) -> Any:
    import apprise

    # With a time limit it would send from a pool of threads, which keeps the process from ending.
    asset = apprise.AppriseAsset(service_timeout=0, async_mode=False, interpret_emojis=False)
    asset.app_id = asset.app_desc = "mpn-edge"
    asset.app_url = asset.image_url_mask = asset.image_url_logo = ""
    if len(re.findall(r"(?:^|[\s,])\w+://", url)) > 1:
        raise UsageError(f"{place} holds more than one URL. Give each its own line, flag or [[notify]] table")
    try:
        service = apprise.Apprise.instantiate(url, asset=asset)
    except Exception:
        service = None
    if service is None:
        way_out = "Check its first word and its parts against docs/notifying.md. Write @ in a password as %40"
        if url.startswith(("http://", "https://")):
            way_out = "For a webhook, write json:// instead of http://, or jsons:// instead of https://"
        raise UsageError(f"{place} is no address that messages can be sent to. {way_out}")
    if not service.enabled:
        raise MpnError(f"{place} names a service that needs a library which is not installed: {service.service_name}")
    if "rto=" not in url:
        service.socket_read_timeout = _ANSWER_TIMEOUT
    return service

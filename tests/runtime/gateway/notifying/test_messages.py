"""How a message reads in each format, `notify-test`, and that no URL is ever shown."""

import html
import re
import ssl
import subprocess
from dataclasses import replace

import markdown
import pytest

from mpn_runtime.events import FaultWarning
from mpn_runtime.gateway.notifying.digests import digest_of, page_address
from mpn_runtime.gateway.notifying.formatting import NotificationFormatter
from mpn_runtime.gateway.notifying.targets import open_targets
from mpn_runtime.gateway.settings.notify_settings import NotifySettings
from mpn_runtime.gateway.settings.settings import GatewaySettings
from mpn_runtime.gateway.settings.titles import Titles
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import TimeGrid
from support.inboxes import SECRET
from support.processes import COMMAND, as_lines, cli, free_port

CARD = ModelCard("hall", TimeGrid(900), (), (), 30, 10)
NAME = "<b>*a*</b> _b_ [c](http://x.example) @everyone <at>d</at> :fire: &lt;"
PAGE = "http://gw-1.example:8080/"


def warning(fault="F5", machine=None, card=CARD, times=("2024-05-01T22:00:00", "2024-05-02T00:30:00"), lasts=9000):
    now, deadline = times
    event = FaultWarning(now, "hall", "", f"{machine}/{fault}", fault, "raised", 0.72, now, deadline, machine=machine)
    return NotificationFormatter(card, Titles()).warning(event, None, lasts)


def send(url, digest):
    (target,) = open_targets([NotifySettings(url)])
    assert target.send(digest) == (True, "")


def visible(text):
    return " ".join(text.replace("\u2060", "").split())


def test_it_has_the_crews_words_the_sensors_value_and_a_link(story, model, hook, tmp_path):
    (tmp_path / "titles.toml").write_text(
        '[faults]\nOverheat = { title = "Oil too hot", action = "Clean the cooler." }\n'
        '[channels]\nTemperature = { title = "Oil", unit = "°C" }\n'
    )
    (tmp_path / "urls.txt").write_text(f"# the day shift\r\n{hook.start().url}\r\n", "utf-16")
    flags = ("--titles", "titles.toml", "--notify-file", "urls.txt", "--name", "hall 1", "--web-url", PAGE)
    cli("run", "--model", model, *flags, "--web", free_port(), input=as_lines(story.before), cwd=tmp_path)
    own, value = story.warning, story.before[-1]["values"]["temperature"]
    assert hook.messages == [
        (
            f"hall 1: Oil too hot may begin by {own['deadline'][11:16]}",
            f"{own['probability']:.0%} likely, expected around {own['expected_start'][11:16]}. Oil is {value:g} °C.\n"
            f"Clean the cooler.\n{PAGE}#plant=hall+1",
        )
    ]


@pytest.mark.parametrize(
    ("grid", "times", "deadline"),
    [
        (TimeGrid(900), ("2024-05-01T22:00:00", "2024-05-02T00:30:00"), "2 May 00:30"),
        (TimeGrid(900, 0, "UTC"), ("2024-05-01T10:00:00+00:00", "2024-05-01T12:30:00+00:00"), "12:30 UTC"),
        (TimeGrid(1), ("2024-05-01T10:00:00", "2024-05-01T10:00:10"), "10:00:10"),
        (TimeGrid(1, unit="cycle"), ("180", "210"), "cycle 210"),
    ],
)
def test_a_deadline_cannot_be_mistaken(grid, times, deadline):
    news = warning(card=ModelCard("hall", grid, (), (), 30, 10), times=times)
    assert news.headline == f"hall: F5 may begin by {deadline}"


def test_a_name_keeps_the_joiners_that_spell_it_and_a_simulated_model_is_named_once():
    name, card = "پمپ\u200cها", replace(CARD, simulated=True)
    digest = digest_of([warning(name, card=card), warning(card=card)], "")
    assert name in digest.lines[0]
    assert "".join(digest.lines).count("SIMULATED") == 1


def test_a_thousand_warnings_make_a_short_message_with_the_soonest_first():
    digest = digest_of([warning(machine=f"P{i}", lasts=90_000 - 60 * i) for i in range(1000)], PAGE)
    assert (digest.title, digest.link) == ("hall: 1,000 warnings", f"{PAGE}#plant=hall")
    assert digest.lines[0].startswith("hall / P999: F5 may begin by")
    assert digest.lines[-1].startswith("And 992 more, about hall / P991, ")
    assert len("".join(digest.lines)) < 1200


@pytest.mark.parametrize(
    ("web", "link"), [("8080", ""), ("192.0.2.7:80", "http://192.0.2.7:80/"), ("0.0.0.0:81", "http://gw:81/"), ("", "")]
)
def test_the_link_is_one_that_a_phone_can_follow(web, link, monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "gw")
    assert page_address(GatewaySettings((), web=web)) == link


def test_a_name_stays_text_in_plain_text_and_cannot_add_a_header(hook, mail):
    digest = digest_of([warning(NAME, "7\r\nBcc: x@y.example")], PAGE)
    send(mail.start().url, digest)
    send(f"ntfy://127.0.0.1:{hook.start().port}/crew", digest)
    assert (mail.mails[0]["Bcc"], mail.mails[0].get_content_type()) == (None, "text/plain")
    for title, _ in (*mail.messages, *hook.messages):
        assert NAME in visible(title)
        assert not re.search(r"@everyone|<at>|\]\(|://x", title)


def assert_is_shown_as_it_is(page):
    assert NAME in visible(html.unescape(re.sub("<[^>]*>", " ", page)))
    assert set(re.findall(r'href="(.*?)"', page)) <= {f"{PAGE}#plant=hall"}


def test_a_name_stays_text_in_html_mail_and_in_telegram(hook, mail, monkeypatch):
    digest = digest_of([warning(NAME), warning()], PAGE)
    send(f"{mail.start().url}&format=html", digest)
    assert_is_shown_as_it_is(mail.mails[0].get_body(("html",)).get_content())
    monkeypatch.setattr("apprise.plugins.telegram.NotifyTelegram.notify_url", f"http://127.0.0.1:{hook.start().port}/")
    (target,) = open_targets([NotifySettings("tgram://123456789:abcdefg_hijklmnop/42")])
    assert target._service.notify_url.startswith("http://127.0.0.1:")
    assert target.send(digest_of([warning(NAME)], PAGE)) == (True, "")
    assert hook.requests[0]["parse_mode"] == "HTML"
    assert_is_shown_as_it_is(hook.requests[0]["text"])


def test_a_name_stays_text_in_teams_and_the_link_works(hook, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    flags = ["-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=hook", "-keyout", key, "-out", certificate]
    subprocess.run(["openssl", "req", *flags], check=True, capture_output=True)
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(certificate, key)
    url = f"workflows://127.0.0.1:{hook.start(tls).port}/flow/{SECRET}"
    assert "certificate is not trusted" in cli("notify-test", url, status=1).stdout
    send(f"{url}?verify=no", digest_of([warning(NAME)], PAGE))
    card = hook.requests[0]["attachments"][0]["content"]
    (block,) = card["body"]
    assert "entities" not in card["msteams"]
    reader = markdown.Markdown()
    reader.ESCAPED_CHARS += list("<&=~|")  # as CommonMark has it
    page = reader.convert(re.sub(r"\\([<&])", lambda found: html.escape(found[1]), block["text"]))
    assert_is_shown_as_it_is(page)
    assert f'href="{PAGE}#plant=hall"' in page


def test_the_trial_says_who_got_it_and_why_not(new_hook, mail, configured):
    good, locked, away = new_hook().start(), new_hook().start(), new_hook()
    locked.status = 401
    targets = {"url": good.url, "name": "day shift"}, {"url_env": "CREW"}, {"url": away.url, "faults": "Jamm"}
    flags = configured(*targets, {"url": mail.start().url})
    done = cli("notify-test", *flags, env={"CREW": locked.url}, status=1)
    assert done.stdout.splitlines() == [
        "day shift: sent",
        "JSON: NOT SENT, as the service refused the login. Check the user, password or token in the URL",
        "JSON #2: NOT SENT, as the service could not be reached",
        "E-Mail: sent",
    ]
    assert "'Jamm' (did you mean 'Jam'?)" in done.stderr
    assert SECRET not in done.stderr
    assert good.titles == mail.titles == ["mpn-edge: trial message"]
    assert cli("notify-test", good.url).stdout == "JSON: sent\n"


@pytest.mark.parametrize(
    ("url", "service"),
    [
        ("mailtos://u:p%40ss@mail.example:587?from=gateway@example.org&to=crew@example.org", "E-Mail"),
        ("ntfys://tk_token@ntfy.example/crew", "ntfy"),
        ("jsons://hook.example/path", "JSON"),
        (
            "https://prod-1.westeurope.logic.azure.com:443/workflows/643e69f83c8944438d68119179a10a64/triggers/manual/"
            "paths/invoke?api-version=2016-06-01&sp=%2Ftriggers%2Fmanual%2Frun&sv=1.0&sig=abc",
            "Teams",
        ),
    ],
)
def test_the_manuals_urls_are_understood(url, service):
    """Nothing is sent."""
    assert service in open_targets([NotifySettings(url)])[0].name


URL = f"json://u:{SECRET}@127.0.0.1:1/{SECRET}"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--notify", f"https://127.0.0.1/{SECRET}"], "write json:// instead"),
        (["--notify", f"telegramm://{SECRET}"], "target 1 is no address that messages can be sent to"),
        (["--notify", f"tgram://{SECRET}"], "target 1 is no address"),
        (["--notify", SECRET], "target 1 is no address"),
        (["--notify", f"{URL},{URL}"], "more than one URL"),
        (["--notify", ""], "--notify is empty"),
        (["--notify-file", URL], "not the URL itself"),
        (["--notify-env", URL], "name of an environment variable"),
        (["--notify-env", "NOT_SET"], "NOT_SET is not set"),
        (["--notify-file", "missing.txt"], "cannot read the URLs in missing.txt"),
        (["--notfy", URL], "unrecognized arguments"),
        (["--notify", URL, "--web", "1", "--web-url", f"http://u:{SECRET}@gw/"], "with no user or password"),
        (["--notify", URL, "--web-url", "http://gw/"], "needs --web"),
    ],
)
def test_a_mistake_in_a_flag_is_explained_without_the_url(flags, words, model):
    done = subprocess.run([COMMAND, "run", "--model", model, *flags], input="", capture_output=True, text=True)
    assert (done.returncode > 0, done.stdout) == (True, "")
    assert words in done.stderr
    assert SECRET not in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"min_probability": 60}, "notify[1].min_probability: must be from 0 to 1"),
        ({"url_env": "CREW"}, "notify[1].url: give one of"),
        ({"name": URL}, "notify[1].name: must be a short name"),
        ({"about": ["warnings"]}, "notify[1].about: must be one of warning, unusual"),
        ({"trouble_after": "30"}, "notify[1].trouble_after: is no duration"),
        ({"hourly_limit": 0}, "notify[1].hourly_limit: must be above 0"),
        ({"plants": "hal"}, "notify[1].plants: no plant is called 'hal', only hall"),
        ({"urls": [URL]}, "notify[1].urls: unknown key. Did you mean url?"),
    ],
)
def test_a_mistake_in_the_configuration_is_explained_without_the_url(keys, words, configured):
    error = cli("notify-test", *configured({"url": URL} | keys), status=1).stderr
    assert f"gateway.toml: {words}" in error
    assert SECRET not in error

"""The crew's words for faults and channels, on the page."""

import pytest

from mpn_runtime.errors import MpnError
from mpn_runtime.gateway.settings.config_file import read_titles
from mpn_runtime.gateway.settings.titles import FaultTitle, Titles
from mpn_runtime.model.card import Fault, ModelCard
from mpn_runtime.model.grid import TimeGrid
from support.browser import text_of
from support.processes import free_port, of_type, view, wait_until

TITLES = """
[faults]
overheat = { title = "Oil <b>too</b> hot", action = "Clean the cooler." }
Jamm = "Belt stuck"
[channels]
temperature = { title = "Oil", unit = "°C" }
"""


@pytest.mark.slow
def test_the_page_uses_them_and_the_events_keep_their_names(model, records, unbroken, start_gateway, browser, tmp_path):
    warning = next(
        e for e in of_type(unbroken, "warning") if e["fault"] == "Overheat" and "temperature" in e["drivers"]
    )
    so_far, port = [each for each in records if each["time"] <= warning["time"]], free_port()
    (tmp_path / "titles.toml").write_text(TITLES)
    (tmp_path / "gateway.toml").write_text(f'[[plants]]\nmodel = "{model}"\nstream = "stdin"\ntitles = "titles.toml"')
    gateway = start_gateway("--config", tmp_path / "gateway.toml", "--web", port)
    assert gateway.wait_for_status("unknown_title")["message"].endswith("no fault 'Jamm' (did you mean 'Jam'?)")
    gateway.send(so_far)
    wait_until(lambda: warning in gateway.events, "the warning")
    assert view(port)["plants"][0]["titles"] == {
        "faults": {"Overheat": {"title": "Oil <b>too</b> hot", "action": "Clean the cooler."}},
        "channels": {"temperature": {"title": "Oil", "unit": "°C"}},
    }
    browser.get(f"http://127.0.0.1:{port}/")
    card = wait_until(lambda: text_of(browser, "li.warning"))
    assert all(words in card for words in ("Oil <b>too</b> hot may begin by", "Clean the cooler."))
    assert "temperature" not in card
    browser.get(f"http://127.0.0.1:{port}/#plant=trend")
    assert "Oil <b>too</b> hot Overheat" in wait_until(lambda: text_of(browser, "h3"))
    assert f"Oil temperature\t{so_far[-1]['values']['temperature']:g} °C" in text_of(browser, "tr")
    assert [each for each in browser.get_log("browser") if each["level"] == "SEVERE"] == []


def test_a_fault_may_be_named_by_its_code_but_its_label_counts_first():
    card = ModelCard("", TimeGrid(1), (), (Fault("F5", ("5",)), Fault("F6", ("6",))), 1, 1)
    titles = Titles({"F5": FaultTitle("Fan"), "5": FaultTitle("Other"), "6": FaultTitle("Belt")}).of(card)
    assert (titles.fault("F5"), titles.fault("F6")) == ("Fan", "Belt")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[channels]\nHVAC1.S3 = "Supply air"', "A name with a dot in it needs quotes"),
        ('[channels]\nS3 = { units = "bar" }', "Did you mean unit"),
        ('F5 = "Fan"', "F5: unknown key. Keys here: faults, channels"),
        (f'[faults]\nF5 = "{"x" * 81}"', "'F5'.title: must have at most 80 characters"),
        ("version = 2", "Upgrade mpn-edge"),
    ],
)
def test_a_mistake_names_its_key(text, words, tmp_path):
    (tmp_path / "titles.toml").write_text(text)
    with pytest.raises(MpnError, match=f"titles.toml.*{words}"):
        read_titles(tmp_path / "titles.toml")

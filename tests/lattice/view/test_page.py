import json
import re
import shutil

import pytest
import soundfile

from tests.lattice.pictures import AWKWARD, CHOICES, row_of, write_slf

RECORD_PLAYS = """
const start = AudioBufferSourceNode.prototype.start;
window.played = new Promise((resolve) => {
  AudioBufferSourceNode.prototype.start = function (when, offset, length) {
    resolve([offset, length, this.buffer.duration]);
    start.call(this, when, offset, length);
  };
});
"""
PLAYED = "Promise.race([played, new Promise((resolve) => setTimeout(resolve, 20000))])"


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page, and fails the test if it logs an error or asks for anything but itself."""
    context = browser.new_context(offline=True)
    page, path = context.new_page(), tmp_path / "page.html"
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
    page.add_init_script(RECORD_PLAYS)

    def opened(html):
        path.write_text(html, "utf-8")
        page.goto(path.as_uri())
        return page

    yield opened
    context.close()
    assert not faults


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def content(html):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', html)[1])


def test_awkward_words_stay_text(show):
    lattice = row_of([{word: 1.0} for word in AWKWARD])
    page = show(lattice.to_html(reference=AWKWARD, title="</title><b>"))
    for selector in ("#transcript button", ".choice span", "#lattice text", "#reference span"):
        assert texts(page, selector) == AWKWARD
    assert page.title() == "</title><b> · fstasr"
    assert page.locator("b").count() == 0


def test_a_click_plays_the_word(show, sample):
    page = show(row_of(CHOICES).to_html(audio=sample.path))
    page.locator(".choice", has_text="coats").click()
    duration = soundfile.info(sample.path).duration
    assert page.evaluate(PLAYED) == pytest.approx([0.5, 0.5, duration], abs=1e-3)
    assert "coats · 0.50–1.00 s · posterior 0.300" in page.inner_text("#details")


def test_the_keyboard_moves_plays_prunes_zooms_and_themes(show, sample):
    page = show(row_of(CHOICES).to_html(audio=sample.path))
    for _ in range(10):
        page.keyboard.press("Tab")
        if page.locator(".choice:focus").count():
            break
    for key in ("ArrowRight", "ArrowRight", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    assert page.evaluate(PLAYED)[:2] == [1.0, 0.5]
    assert "goat" in texts(page, "#lattice text")
    page.keyboard.press("[")
    assert sorted(texts(page, "#lattice text")) == ["boats", "coats", "go", "so", "the"]
    width = page.locator(":focus").bounding_box()["width"]
    page.keyboard.press("-")
    assert texts(page, ":focus span") == ["so"]
    assert page.locator(":focus").bounding_box()["width"] < width
    background = "getComputedStyle(document.body).backgroundColor"
    light = page.evaluate(background)
    page.keyboard.press("t")
    assert page.evaluate(background) != light


def test_the_slider_prunes_to_the_best_path_on_the_networks_axis(show):
    page = show(row_of(CHOICES).to_html())
    page.locator("#pruning").press("Home")
    assert texts(page, "#lattice text") == ["the", "boats", "go"]
    boxes = [page.locator(s).nth(1).bounding_box() for s in ("#lattice text", ".winner")]
    label, cell = (box["x"] + box["width"] / 2 for box in boxes)
    assert label == pytest.approx(cell, abs=2)


def test_errors_are_marked(show):
    page = show(row_of(CHOICES).to_html(reference="THE coats go by"))
    assert texts(page, "#transcript .substitution") == ["boats"]
    assert texts(page, "#transcript ins") == ["coats", "by"]
    assert texts(page, ".choice.right span") == ["coats"]
    assert "2 errors in 4 words" in page.inner_text("#facts")
    assert texts(show(row_of(CHOICES).to_html(reference="boats go")), ".insertion") == ["the"]


def test_without_times_words_are_in_order(show, sample):
    page = show(row_of(CHOICES, step=0).to_html(audio=sample.path))
    for selector in (".winner", "#lattice text.best"):
        a, b, c = (word.bounding_box() for word in page.locator(selector).all())
        assert a["x"] + a["width"] <= b["x"] and b["x"] + b["width"] <= c["x"]


@pytest.mark.parametrize("step", [0, 1])
def test_a_lattice_without_words(show, step):
    page = show(row_of([{None: 1.0}], step=step).to_html(reference="hello"))
    assert "1 error in 1 word" in page.inner_text("#facts")


def test_a_long_lattice_is_capped(show):
    page = show(row_of(CHOICES * 200).to_html(max_links=700))
    page.locator("#pruning").press("End")
    assert page.locator(".link").count() == 700
    assert "700 of 1,200 links" in page.inner_text("#shown")


def test_the_command_matches_audio_and_references_by_id(cli, tmp_path, sample):
    paths = write_slf(tmp_path / "a.slf"), write_slf(tmp_path / "b.slf")
    (tmp_path / "wav.scp").write_text(f"r {sample.path}\n")
    (tmp_path / "segments").write_text("b r 1.0 2.25\n")
    (tmp_path / "text").write_text("a coats go\nb boats go\n")
    options = "--audio", tmp_path, "--ref", tmp_path / "text", "-o", tmp_path / "out"
    result = cli("lattice", "view", *paths, *options)
    assert result.code == 0 and re.search("warning: a: .* has no recording", result.err)
    a, b = (content((tmp_path / "out" / f"{name}.html").read_text("utf-8")) for name in "ab")
    assert (a["sound"], b["sound"]["duration"]) == (None, 1.25)
    assert [x["alignment"][0]["edit"] for x in (a, b)] == ["substitution", "correct"]


def test_a_lone_recording_and_reference_go_with_a_lone_lattice(cli, tmp_path, sample):
    paths = write_slf(tmp_path / "a.slf"), write_slf(tmp_path / "b.slf")
    options = "--audio", sample.path, "--ref-text", "boats"
    shown = content(cli("lattice", "view", *paths, "--id", "b", *options).out)
    assert shown["sound"] and shown["alignment"][1]["edit"] == "insertion"
    assert cli("lattice", "view", *paths, *options, "-o", tmp_path / "out").code == 2

"""What the page shows, in a real browser."""

import shlex

import numpy as np
import signals
import soundfile as sf

from spade_cli import __version__
from spade_cli.report.document import Words, render
from spade_cli.report.table import Row, table_data

HOSTILE = "<img src=x onerror=alert(1)>\"'&amp;$data<!--<script>\x1b\u202e.wav"
HOSTILE_AS_TEXT = HOSTILE.replace("\x1b\u202e", r"\x1b\u202e")
FAST = ["--preset", "fast", "--report", "report.html"]
COUNT_COLOUR = """(canvas, name) => {
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
  const hex = getComputedStyle(canvas).getPropertyValue(name);
  const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  return data.filter((_, at) => at % 4 === 0 && wanted.every((part, i) => data[at + i] === part)).length;
}"""


def names_in_table(page):
    return page.eval_on_selector_all(
        "tbody tr:not(.note)", "rows => rows.map(row => row.cells[0].firstChild.textContent)"
    )


def test_a_repair_has_its_summary_its_command_and_pictures_that_zoom(spade_here, recording, open_page):
    recording("my take.wav", seconds=2, channels=2)
    arguments = ["declip", "my take.wav", "out.wav", *FAST]
    summary = spade_here(*arguments).stderr.replace("my take.wav: repaired", "Repaired")
    page = open_page()
    assert page.locator("#summary p").all_inner_texts() == [line.strip() for line in summary.splitlines()]
    assert page.inner_text("#command") == shlex.join(["spade", *arguments])
    assert f"spade {__version__}" in page.inner_text("footer")
    for picture in ("#overview", "#excerpt", "#close-up"):
        for colour in ("--after", "--damage"):
            assert page.eval_on_selector(picture, COUNT_COLOUR, colour) > 20
    for key, times, span in [("+", 12, "1 ms, 16 samples"), ("-", 14, "2.0 s, 32,000 samples")]:
        for _ in range(times):
            page.keyboard.press(key)
        assert page.inner_text("#close-up-span") == span
    page.dblclick("#zoom")
    assert page.inner_text("#close-up-span") == "1.0 s, 16,000 samples"
    still = page.eval_on_selector("#close-up", "canvas => canvas.toDataURL()")
    page.drag_and_drop("#zoom", "#zoom", target_position={"x": 100, "y": 50})
    assert page.eval_on_selector("#close-up", "canvas => canvas.toDataURL()") != still


def test_the_keyboard_reaches_every_control_and_a_phone_fits_it_all(spade_here, recording, open_page):
    recording("a" * 120 + ".wav", seconds=8)
    spade_here("declip", "a" * 120 + ".wav", "out.wav", *FAST)
    page = open_page(dark_phone=True)
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    for control in page.locator("button:visible, input:visible, .stage[tabindex]").all():
        page.keyboard.press("Tab")
        assert control.evaluate("control => control === document.activeElement")
    page.keyboard.press("Space")
    assert page.inner_text("#trial-round") == "Round 1 of 6"


def test_pins_of_places_close_together_can_all_be_pressed(spade_here, open_page, tmp_path):
    quiet, loud = 0.1 * signals.music(2), np.clip(2 * signals.music(16), -1, 1)
    sf.write(tmp_path / "in.wav", np.concatenate([*[quiet] * 60, loud]), 16000)
    spade_here("analyze", "in.wav", "--report", "report.html")
    page = open_page(dark_phone=True)
    lefts = sorted(pin.bounding_box()["x"] for pin in page.locator("#overview-pins button").all())
    assert len(lefts) == 4
    assert np.diff([*lefts, 320]).min() > 24


def test_hostile_names_stay_text(spade_here, recording, open_page):
    name = f"a</script>{HOSTILE}"  # the slash makes a folder
    recording(name)
    spade_here("declip", name, HOSTILE, *FAST)
    spade_here("declip", "a<", f"missing{HOSTILE}", "--output-dir", "out", *FAST[:3], "batch.html")
    single, batch = open_page(), open_page("batch.html")
    assert single.inner_text("h1") == f"script>{HOSTILE_AS_TEXT}"
    assert HOSTILE_AS_TEXT in single.title()
    assert f"Wrote {HOSTILE_AS_TEXT}" in single.inner_text("#summary")
    assert names_in_table(batch) == [f"missing{HOSTILE_AS_TEXT}", f"a</script>{HOSTILE_AS_TEXT}"]
    assert batch.inner_text("#file-places b") == f"script>{HOSTILE_AS_TEXT}"
    for page in (single, batch):
        assert (page.locator("img").count(), page.locator("script").count()) == (0, 2)


def test_without_a_repair_there_is_nothing_to_switch(spade_here, recording, open_page, tmp_path):
    recording("clipped.wav")
    recording("clean.wav", percent=0)
    sf.write(tmp_path / "empty.wav", np.zeros(0), 16000)
    for name in ("clipped", "clean", "empty"):
        assert spade_here("analyze", f"{name}.wav", "--report", f"{name}.html", "-v").returncode == 0
    page = open_page("clipped.html")
    assert "Worst stretches" in page.inner_text("#summary")
    assert page.locator("#versions, #trial, .needs-after").filter(visible=True).count() == 0
    page.click("#play")
    heard, recorded = page.tape.finish()[320:][2000:9000, 0], sf.read(tmp_path / "clipped.wav")[0][2000:9000]
    assert np.allclose(heard, recorded * 10 ** (-3 / 20), atol=1e-4)
    for name, sections in (("clean", ["whole"]), ("empty", [])):
        page = open_page(f"{name}.html")
        assert "no clipping found" in page.inner_text("#summary")
        assert [section.get_attribute("id") for section in page.locator("section:visible").all()] == sections


def test_a_doubtful_file_plays_its_doubtful_places_and_gives_the_flag(spade_here, open_page, tmp_path):
    sound = 0.2 * signals.music(12)[:, 0]
    sound[7 * 16000 : 8 * 16000 : 4000] = 0.5  # a handful of equal peaks
    sf.write(tmp_path / "in.wav", sound, 16000)
    run = spade_here("declip", "in.wav", "out.wav", *FAST)
    page = open_page()
    assert page.inner_text("header .badge") == "Doubtful"
    assert f"try spade declip with {page.inner_text('#summary code')}\n" in run.stderr
    assert page.eval_on_selector("#excerpt", COUNT_COLOUR, "--damage") > 20
    assert page.is_hidden("#versions")
    page.click("#play")
    assert page.tape.finish().max() > 0.4


def test_a_batch_lists_the_worst_first_and_plays_them(spade_here, recording, open_page, tmp_path):
    for name, percent in {"a": 1, "b": 8, "c": 0, "d": 4, "e": 2}.items():
        recording(f"takes/{name}.wav", percent=percent)
    (tmp_path / "takes/f.wav").touch()
    assert spade_here("declip", "takes", "--output-dir", "out", "-j", 1, *FAST).returncode == 1
    page = open_page()
    assert names_in_table(page) == [f"takes/{name}.wav" for name in "fbdeac"]
    assert "empty (0 bytes)" in page.inner_text(".note")
    page.get_by_role("button", name="File", exact=True).click()
    assert names_in_table(page) == [f"takes/{name}.wav" for name in "abcdef"]
    for order in ("bdeacf", "caedbf"):
        page.get_by_role("button", name="Samples").click()
        assert names_in_table(page) == [f"takes/{name}.wav" for name in order]
    for order in ("bdea", "aedb"):
        page.get_by_role("button", name="Severity").click()
        assert names_in_table(page)[:4] == [f"takes/{name}.wav" for name in order]

    assert page.locator("#file-places b").all_inner_texts() == ["b.wav", "d.wav", "e.wav"]
    page.locator("tr", has_text="d.wav").get_by_role("button", name="Listen").click()
    page.keyboard.press("a")
    heard, written = page.tape.finish()[320:][2000:9000, 0], sf.read(tmp_path / "out/d.wav")[0][2000:9000]
    assert np.allclose(heard, written * heard.max() / written.max(), atol=1e-6)


def test_a_table_of_ten_thousand_files_holds_only_a_page_of_rows(open_page, tmp_path):
    rows = [Row(f"take {n}.wav", "clipped" if n % 2 else "clean", "", n % 2 * n / 100) for n in range(10_000)]
    words = Words("takes", "clipped", "", "", [], [], "")
    data = {"recordings": [], "table": table_data(rows)}
    (tmp_path / "report.html").write_text(render(words, data), "utf-8")
    page = open_page()
    assert names_in_table(page) == [f"take {n}.wav" for n in range(9999, 9949, -2)]
    page.click("#next-rows")
    assert page.inner_text("#rows-shown") == "26–50 of 10,000"
    page.get_by_role("button", name="Clean 5,000").click()
    page.get_by_role("searchbox").press_sequentially("Take 999")
    assert names_in_table(page) == [f"take {n}.wav" for n in range(9990, 10_000, 2)]

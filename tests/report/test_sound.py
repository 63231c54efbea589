"""What the page plays, recorded from a real browser."""

import re
import shutil
import subprocess

import numpy as np
import pytest
import soundfile as sf
from pages import data_of, frames_of

RATE_HZ = 16000
START = 320  # the player starts 20 ms after it is told to
SETTLED = 1600  # frames after a key, by which the fade has long ended


@pytest.fixture
def repaired(spade_here, recording, tmp_path):
    """Write report.html, and return the input, the output and the output's gain."""

    def repair(*flags, **options):
        before = sf.read(recording("in.wav", **{"percent": 10} | options), always_2d=True)[0]
        run = spade_here("declip", "in.wav", "out.wav", "--report", "report.html", "--preset", "fast", *flags)
        assert run.returncode == 0
        after = sf.read(tmp_path / "out.wav", always_2d=True)[0]
        turned_down = re.search(r"down by ([\d.]+) dB", run.stderr)
        return before, after, 10 ** (-float(turned_down[1]) / 20) if turned_down else 1

    return repair


def looped(samples, frames):
    """What a player of `samples` that started at time 0 reads during these frames of the tape."""
    return samples[(np.arange(frames.start, frames.stop) - START) % len(samples)]


def gain_between(played, samples):
    """Asserts that `played` is `samples` times one factor, to well under one code of 16 bits."""
    samples = np.broadcast_to(samples, played.shape)
    gain = np.sum(played * samples) / np.sum(samples**2)
    assert np.abs(played - gain * samples).max() < 1e-6
    assert gain > 0.05
    return gain


def loudness_db(samples):
    command = ["ffmpeg", "-f", "f32le", "-ar", str(RATE_HZ), "-ac", "2", "-i", "-"]
    meter = ["-af", "aresample=48000,ebur128=metadata=1,ametadata=print:key=lavfi.r128.I", "-f", "null", "-"]
    run = subprocess.run([*command, *meter], input=samples.tobytes(), capture_output=True, check=True)
    return float(re.findall(rb"r128\.I=(\S+)", run.stderr)[-1])


@pytest.mark.parametrize(
    ("subtype", "channels", "flags"), [("PCM_16", 2, []), ("PCM_24", 1, ["--format", "float"])]
)
def test_a_switch_keeps_the_position_and_plays_the_files_own_samples(
    repaired, open_page, expect, subtype, channels, flags
):
    before, after, output_gain = repaired(*flags, seconds=4, channels=channels, subtype=subtype)
    page = open_page()
    page.click("#play")
    page.tape.run_until(1)
    page.keyboard.press("a")
    page.tape.run_until(2)
    page.get_by_role("button", name="What changed").click()
    page.tape.run_until(3)
    expect(page.locator("#position")).to_have_text("0:02.98")
    page.keyboard.press("b")
    played = page.tape.finish()

    gains = []
    for second, samples in enumerate([before, after, after / output_gain - before, before]):
        frames = slice(second * RATE_HZ + SETTLED, (second + 1) * RATE_HZ)
        gains.append(gain_between(played[frames], looped(samples, frames)))
    assert gains[0] == pytest.approx(gains[2], rel=1e-4) == gains[3]
    assert np.abs(played).max() < 0.71


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_before_and_after_are_equally_loud(repaired, open_page):
    before, after, output_gain = repaired(seconds=3, channels=2, percent=30)
    page = open_page()
    page.click("#play")
    page.tape.run_until(4)
    page.keyboard.press("a")
    played = page.tape.finish()
    first_lap, third_lap = (played[START + s * RATE_HZ :][: 3 * RATE_HZ] for s in (0, 6))
    assert loudness_db(first_lap) == pytest.approx(loudness_db(third_lap), abs=0.2)
    # Neither the output as it is nor the repair at the input's gain would have passed.
    for unmatched in (after, after / output_gain):
        assert abs(loudness_db(unmatched.astype("f4")) - loudness_db(before.astype("f4"))) > 0.5


def test_nothing_clicks_or_drops_out(spade_here, open_page, tmp_path):
    # A deep tone moves so slowly that any cut would stand out. It ends on a crest.
    tone = 2 * np.sin(2 * np.pi * 30 * np.arange(2 * RATE_HZ + 133) / RATE_HZ)
    sf.write(tmp_path / "in.wav", tone.clip(-1, 1), RATE_HZ, "FLOAT")
    spade_here("declip", "in.wav", "out.wav", "--threshold", 1, "--report", "report.html")
    page = open_page()
    page.click("#play")
    for step, key in enumerate("ababab"):
        page.tape.run_until(0.5 + 0.008 * step**2)
        page.keyboard.press(key)
    for step, key in enumerate(["c", "a", "Space", "Space", "ArrowLeft", "Space"]):
        page.tape.run_until(2.5 + 0.104 * step)
        page.press("#seek", key)
    played = page.tape.finish()[:, 0]

    assert np.abs(np.diff(played)).max() < 0.03
    peaks_while_switching = np.abs(played[SETTLED:][: 100 * 267]).reshape(100, -1).max(axis=1)
    assert peaks_while_switching.min() > 0.95 * peaks_while_switching[0] > 0.3
    assert np.abs(played[4 * RATE_HZ :]).max() == 0


def test_pausing_seeking_and_other_places(repaired, open_page, tmp_path):
    before, _, _ = repaired(seconds=12, percent=1)
    places = data_of(tmp_path / "report.html")["recordings"][0]["places"]
    page = open_page()
    page.get_by_role("button", name="Typical").click()
    page.keyboard.press("Space")  # after a click it plays, and does not press that button again
    page.tape.run_until(1)
    page.keyboard.press("Space")
    page.tape.run_until(2)
    page.keyboard.press("Space")
    page.tape.run_until(3)
    page.keyboard.press("n")
    page.press("#seek", "ArrowRight")
    played = page.tape.finish()

    typical, worst = before[frames_of(places[-1])], before[frames_of(places[0])]
    assert not played[RATE_HZ + SETTLED : 2 * RATE_HZ].any()
    for second, samples, offset in [(0, typical, 0), (2, typical, RATE_HZ - START), (3, worst, RATE_HZ // 4)]:
        heard = played[second * RATE_HZ + START :][SETTLED : RATE_HZ // 2]
        gain_between(heard, samples[offset:][SETTLED : RATE_HZ // 2])


def test_the_playhead_follows_the_sound(repaired, open_page, expect):
    repaired(seconds=3)
    page = open_page(real_clock=True)
    playhead = page.locator("#seek .playhead")
    expect(playhead).to_have_attribute("style", "left: 0%;")
    page.click("#play")
    expect(playhead).to_have_attribute("style", re.compile(r"left: [1-9]\d\."))
    page.get_by_role("button", name="Pause").click()
    percent = float(re.search(r"[\d.]+", playhead.get_attribute("style"))[0])
    assert float(page.inner_text("#position")[2:]) == pytest.approx(3 * percent / 100, abs=0.011)


def test_the_blind_trial_tells_truly_what_was_chosen(repaired, open_page, expect):
    before, after, _ = repaired(seconds=2)
    page = open_page()
    page.evaluate("() => { const draws = [0.1, 0.9, 0.9, 0.1, 0.9, 0.1]; Math.random = () => draws.shift() }")
    page.click("#trial-start")
    votes, looks = "YXXYXX", set()
    for number, vote in enumerate(votes):
        expect(page.get_by_role("button", name="X sounds better")).to_be_disabled()
        looks.add(page.inner_html("#trial-question").replace(' style="width: 0%;"', ""))
        page.keyboard.press("y")
        page.keyboard.press(vote.lower())
        page.tape.run_until(number + 1)
        page.get_by_role("button", name=f"{vote} sounds better").click()
    played = page.tape.finish()

    assert len(looks) == 1, "nothing on the page may give the order away"
    for number, chosen in enumerate([after] * 5 + [before]):
        gain_between(played[number * RATE_HZ + START :][SETTLED:8000], chosen[SETTLED:8000])
    result = page.inner_text("#trial-result")
    assert "the repair in 5 of 6 rounds, and the original in 1" in result
    assert "22 %" in result  # 14 of the 64 ways to toss six coins
    assert re.findall(r"repair was (\w)", result) == list("YXXYXY")

"""Each stretch of a synthetic recording is judged by itself, and none is made worse."""

import numpy as np
import pytest
from overloading import RATE_HZ, repaired, stored, wave
from signals import drums, music, sdr_db, voice

import spade_cli
from spade_cli.damage.passage import Passage, cell_frames
from spade_cli.damage.simulate import Take
from spade_cli.damage.simulate.responses import low_cut, low_pass
from spade_cli.diagnose import diagnosis, looks, mark_store, trial
from spade_cli.diagnose.sightings import sightings
from spade_cli.marker import chances

EDGE = RATE_HZ // 10


def take(sound=music, seconds=3, seed=0, **options):
    return Take.of(sound(seconds, RATE_HZ, seed=seed, **options), RATE_HZ)


TAKES = {
    "clean": lambda take: take.peaking_at(0.95).bent(lambda x: x + 0.01),
    "flat": lambda take: take.driven(5).clipped().scaled(0.5),
    "quiet": lambda take: take.driven(5).clipped().scaled(0.05),
    "low-cut": lambda take: take.driven(5).clipped().filtered(low_cut(80)).scaled(0.4),
    "dull": lambda take: take.driven(5).clipped().filtered(low_pass(2000, 1)).scaled(0.6),
    "coded": lambda take: take.driven(8).clipped().scaled(0.7).coded("mp3", 64),
    "saturated": lambda take: take.driven(10).bent(np.tanh).scaled(0.8),
    "wrapped": lambda take: take.driven(2).wrapped(),
}


def repaired_in_a_row(takes):
    """For each take: what was stored, and its repair."""
    outcome = repaired(np.vstack([at.ideal for at in takes]), np.vstack([at.recorded for at in takes]))
    ends = np.cumsum([len(at.ideal) for at in takes])[:-1]
    return zip(np.split(outcome.recorded, ends), np.split(outcome.restored, ends), strict=True)


@pytest.mark.parametrize(
    "kinds",
    [
        ("low-cut", "clean"),
        ("flat", "clean"),
        ("clean", "saturated", "flat"),
        ("wrapped", "flat", "coded"),
        ("dull", "low-cut", "saturated"),
        ("clean", "quiet", "clean", "low-cut", "coded"),
    ],
    ids="+".join,
)
@pytest.mark.parametrize("channels", [1, 2])
def test_joined_takes_each_get_their_own_repair(kinds, channels):
    takes = [TAKES[kind](take(seconds=3.3, seed=seed, channels=channels)) for seed, kind in enumerate(kinds)]
    for kind, one, (recorded, restored) in zip(kinds, takes, repaired_in_a_row(takes), strict=True):
        if kind == "clean":
            assert np.array_equal(restored[EDGE:-EDGE], recorded[EDGE:-EDGE])
        else:
            assert sdr_db(one.ideal, restored) - sdr_db(one.ideal, recorded) > (
                5 if kind == "coded" else 7
            ), kind


@pytest.mark.parametrize("seed", range(8))
def test_a_louder_clean_take_only_passes_through_the_level(seed):
    takes = [
        TAKES["flat"](take(seed=seed)),
        take(drums if seed % 2 else music, seed=seed + 20).peaking_at(0.95),
    ]
    _, (recorded, restored) = repaired_in_a_row(takes)
    assert np.array_equal(restored[EDGE:], recorded[EDGE:])


@pytest.mark.parametrize("kind", ["flat", "low-cut"])
def test_every_brief_overload_of_a_quiet_guest_is_repaired(kind):
    host = [take(voice, 2.6, seed).peaking_at(0.9) for seed in range(6)]
    guest = [TAKES[kind](take(music, 1.5, seed)).scaled(0.4) for seed in range(6)]
    results = list(repaired_in_a_row([at for turn in zip(host, guest, strict=True) for at in turn]))
    for recorded, restored in results[::2]:
        assert np.array_equal(restored[EDGE:-EDGE], recorded[EDGE:-EDGE])
    for one, (recorded, restored) in zip(guest, results[1::2], strict=True):
        assert sdr_db(one.ideal, restored) - sdr_db(one.ideal, recorded) > 5


@pytest.mark.parametrize("kind", ["clean", "low-cut", "coded"])
def test_a_repair_depends_neither_on_repeats_nor_on_where_the_file_begins(kind):
    y = stored(TAKES[kind](take(voice)).recorded)
    versions = [np.tile(y, (times, 1)) for times in (1, 2, 5)] + [
        np.pad(y, ((lead, 0), (0, 0))) for lead in (777, 180_000)
    ]
    assert {spade_cli.analyze(version, RATE_HZ).verdict == "clipped" for version in versions} == {
        kind != "clean"
    }


def test_a_curve_under_a_filter_takes_two_steps():
    one = take().driven(10).bent(np.tanh).filtered(low_cut(80)).scaled(0.6)
    outcome = repaired(one.ideal, one.recorded)
    assert outcome.found.repairs == ("filter", "saturation")
    assert outcome.gain_db > 6


def timecode(seconds, rate_hz):
    turns = np.random.default_rng(0).random(round(4000 * seconds)) < 0.3
    turns[::2] = True
    square = 2.0 * (np.cumsum(turns) % 2)[np.arange(round(seconds * rate_hz)) * 4000 // rate_hz] - 1
    return (
        Take.of(square[:, None], rate_hz).filtered(low_cut(20, 1), low_pass(9000, 1)).with_hiss(-55).recorded
    )


def test_timecode_beside_clean_speech_is_left_alone_through_a_fade():
    rate_hz = 48000
    both = np.hstack([0.5 * voice(3, rate_hz), 0.4 * timecode(3, rate_hz)])
    both *= np.minimum(np.linspace(0, 3, len(both)), 1)[:, None]
    assert spade_cli.analyze(stored(both), rate_hz).verdict != "clipped"


def test_a_clipped_square_wave_has_no_slopes_to_rebuild_from():
    phase = np.cumsum(np.repeat([220, 277, 330, 196], 11025)) / 44100
    square = sum(np.sin(2 * np.pi * k * phase) / k for k in range(1, 24, 2))[:, None]
    y = (square * np.repeat([0.9, 0.5, 0.8, 0.7], 11025)[:, None]).clip(-0.5, 0.5)
    found = spade_cli.analyze(stored(y), 44100)
    assert (found.verdict, found.suggested_repair, found.suggested_threshold) == ("doubtful", None, None)
    assert spade_cli.analyze(stored(y), 44100, threshold=0.5).verdict == "clipped"


def test_only_the_clipping_of_a_bass_with_flattened_peaks_is_repaired():
    t = np.arange(3 * RATE_HZ)[:, None] / RATE_HZ
    angle = 2 * np.pi * np.cumsum(np.repeat([55, 73, 49, 62, 82, 55], RATE_HZ // 2))[:, None] / RATE_HZ
    one = (
        Take.of(np.sin(angle + 0.6 * np.sin(2 * angle)) * np.exp(-2 * (t % 0.5)), RATE_HZ).driven(5).clipped()
    )
    outcome = repaired(one.ideal / 2, one.recorded / 2)
    by_hand = spade_cli.declip(outcome.recorded, RATE_HZ, preset="fast", threshold=0.5)
    assert outcome.found.clipped_percent < 5.5
    assert sdr_db(by_hand - outcome.recorded, outcome.restored - outcome.recorded + 1e-9) > 20


def wandering(one):
    t = np.arange(len(one.recorded))[:, None] / RATE_HZ
    return one.over(np.sin(8 * t) + np.sin(19 * t), -12)


@pytest.mark.parametrize(
    ("damage", "least_gain_db"),
    [
        pytest.param(lambda one: one.driven(8).clipped(sag=0.06), 10, id="sagging tops"),
        pytest.param(lambda one: wandering(one.driven(60).clipped()), 5, id="nearly square, wandering"),
        pytest.param(lambda one: one.clipped(0, 9), 6, id="cut off at zero"),
    ],
)
def test_tops_that_are_not_flat_or_not_high(damage, least_gain_db):
    one = damage(take()).peaking_at(0.9999)
    assert repaired(one.ideal, one.recorded).gain_db > least_gain_db


def test_marks_come_back_from_a_file_as_from_memory(monkeypatch):
    monkeypatch.setattr(mark_store, "_MOST_BYTES_IN_MEMORY", 100)
    store, marks = mark_store.MarkStore(), np.random.default_rng(0).integers(-1, 2, (3, 1001, 2), np.int8)
    for own, kept in [(own, store.put(own)) for own in marks]:
        for frames in (slice(13, 998), slice(0, 1001), slice(500, 500)):
            assert np.array_equal(kept.get(frames), own[frames])


def test_the_plan_does_not_depend_on_the_cores():
    y = stored(TAKES["low-cut"](take(seconds=19, channels=2)).recorded)
    alone, helped = (spade_cli.declip(y, RATE_HZ, repair="auto", preset="fast", jobs=jobs) for jobs in (1, 4))
    assert np.array_equal(alone, helped)
    assert not np.array_equal(alone, y)


def test_sound_under_a_filter_that_goes_on_is_read_by_the_marker_only_once(monkeypatch):
    read, signed_chances = [], chances.signed_chances
    monkeypatch.setattr(chances, "signed_chances", lambda x: read.append(x.size) or signed_chances(x))
    long = TAKES["low-cut"](take(seconds=48))
    assert spade_cli.analyze(stored(long.recorded), RATE_HZ).repairs == ("filter",)
    assert sum(read) < 2.4 * len(long.recorded)  # with margins, looks and trials; it is over 3 if read twice


@pytest.mark.parametrize("kind", ["clean", "dull", "coded"])
def test_a_filter_that_went_on_for_a_block_ends_with_its_take(kind):
    first, second = TAKES["low-cut"](take(seconds=15)), TAKES[kind](take(seed=1, seconds=4))
    _, (recorded, restored) = repaired_in_a_row([first, second])
    if kind == "clean":
        assert np.array_equal(restored[EDGE:], recorded[EDGE:])
    else:
        gain_db = sdr_db(second.ideal, restored) - sdr_db(second.ideal, recorded)
        assert gain_db > repaired(second.ideal, second.recorded).gain_db - 2


def test_a_faint_top_beyond_a_pause_does_not_draw_a_sighting_into_the_next_take():
    recorded = np.vstack([TAKES["coded"](take(seconds=1)).recorded, 0.7 * music(2, seed=1)])
    seen = np.zeros(recorded.shape, np.float32)
    seen[:RATE_HZ] = 0.99 * np.sign(recorded[:RATE_HZ]) * (abs(recorded[:RATE_HZ]) > 0.66)
    seen[2 * RATE_HZ + 4000 :][:3] = 0.93
    cells = range(-(-len(seen) // cell_frames(RATE_HZ)))
    passage = Passage(
        samples=recorded,
        exact=np.zeros(seen.shape, np.int8),
        chances=seen,
        suspect=np.ones(len(cells), bool),
        cells=cells,
        rate_hz=RATE_HZ,
        code=2**-15,
    )
    assert [round(at.cells.stop * passage.cell / RATE_HZ) for at in sightings(passage)] == [1]


@pytest.mark.parametrize(
    ("confidence", "is_plausible", "count"), [(0, True, 0), (0.3, False, 0), (0.8, False, 1)]
)
def test_a_faint_sighting_that_fails_is_not_even_doubtful(monkeypatch, confidence, is_plausible, count):
    monkeypatch.setattr("spade_cli.diagnose.trial.is_plausible", lambda *_, **__: is_plausible)
    monkeypatch.setattr("spade_cli.diagnose.planner.FINDERS", ())
    monkeypatch.setattr("spade_cli.diagnose.planner.sightings", lambda passage: [(passage.cells, confidence)])
    found = spade_cli.analyze(stored(TAKES["coded"](take(seconds=1)).recorded), RATE_HZ)
    assert len(found.doubtful_events) == count


def shout(seed, ceiling=0.3):
    """A quiet voice with one syllable that clipped, and was coded."""
    x = voice(1.5, RATE_HZ, seed)
    x[round(0.59 * RATE_HZ) : round(0.81 * RATE_HZ)] *= 4
    return Take.of(x, RATE_HZ).clipped().scaled(0.7).coded("mp3", 96).scaled(ceiling / 0.7)


def test_plain_tops_within_one_cell_are_enough():
    one = TAKES["coded"](take(seconds=0.1))
    y = np.pad(stored(one.recorded), ((cell_frames(RATE_HZ), RATE_HZ), (0, 0)))
    assert spade_cli.analyze(y, RATE_HZ).verdict == "clipped"


def test_an_overload_that_got_no_look_is_found_by_the_ceiling_of_another(monkeypatch):
    leads_in = diagnosis.leads_in
    monkeypatch.setattr(
        diagnosis, "leads_in", lambda *a, **k: (at for at in leads_in(*a, **k) if at.frame > 6 * RATE_HZ)
    )
    first, _, last = takes = [shout(0), take(voice, 6).peaking_at(0.9), shout(1)]
    results = list(repaired_in_a_row(takes))
    assert np.array_equal(*results[1])
    for one, (recorded, restored) in zip((first, last), results[::2], strict=True):
        assert sdr_db(one.ideal, restored) - sdr_db(one.ideal, recorded) > 3


def test_a_crest_beside_flat_tops_is_no_new_ceiling_to_look_for(monkeypatch):
    clipped = stored(take(seconds=6).driven(5).clipped().scaled(0.5).recorded)
    top = int(clipped[RATE_HZ:, 0].argmax()) + RATE_HZ
    crest = top + int(abs(abs(clipped[top : top + 200, 0]) - 0.48).argmin())
    monkeypatch.setattr(looks, "_loudest_parts", lambda *_: [slice(crest, crest + 1)])
    (lead,) = looks.leads_in(clipped[:, 0], start_frame=0, channel=0, rate_hz=RATE_HZ, code=2**-15)
    assert abs(clipped[lead.frame, 0]) < abs(lead.top) == 0.5


@pytest.mark.parametrize(("hiss_db", "crest", "seconds"), [(-50, 0.502, 5), (-66, 0.5, 5), (-50, 0.502, 1.7)])
def test_a_clean_crest_that_grazes_the_rippled_tops_of_another_take_is_left_alone(hiss_db, crest, seconds):
    rippled = take(seed=1).driven(8).clipped().scaled(0.5).with_hiss(hiss_db)
    clean = take(voice, 5)
    clean = clean.scaled(np.where(abs(np.arange(5 * RATE_HZ) / RATE_HZ - 1) < 0.13, 1, 0.5)[:, None])
    clean = Take.of(clean.peaking_at(crest).recorded[: round(seconds * RATE_HZ)], RATE_HZ)
    (recorded, restored), _ = repaired_in_a_row([clean, rippled])
    assert np.array_equal(restored[:-EDGE], recorded[:-EDGE])


@pytest.mark.parametrize("seed", range(4))
def test_a_brief_coded_overload_gets_no_filter(seed):
    one = shout(seed)
    outcome = repaired(one.ideal, one.recorded)
    assert outcome.found.repairs == ("clipping",)
    assert outcome.gain_db > 3


@pytest.mark.parametrize(("harmonics", "is_plausible"), [(range(1, 24, 2), False), ((1, 2, 3), True)])
def test_a_repair_is_tried_on_the_notes_that_did_not_clip(monkeypatch, harmonics, is_plausible):
    monkeypatch.setattr(trial, "_agreement", lambda *_: 1.0)
    t = np.arange(3 * 44100) / 44100
    phase = np.cumsum(np.repeat([220, 277, 330, 196, 247, 294], 22050)) / 44100
    x = sum(np.sin(2 * np.pi * k * phase) / k for k in harmonics) * np.exp(-2 * (t % 0.5))
    x = x[:, None] / (0.7 * abs(x).max()) * (1 if harmonics[1] == 3 else 1.3)
    marks = (np.sign(x) * (abs(x) > 1)).astype(np.int8)
    assert trial.is_plausible(x.clip(-1, 1), marks, 44100) == is_plausible


def test_dense_marks_under_which_nothing_is_missing_are_no_overload():
    x = np.sin(2 * np.pi * 440 * np.arange(RATE_HZ) / RATE_HZ)[:, None]
    marks = (np.sign(x) * (abs(x) > 0.9)).astype(np.int8)
    assert not trial.is_plausible(x, marks, RATE_HZ, by_marker=True)
    assert trial.is_plausible(x.clip(-0.9, 0.9), marks, RATE_HZ, by_marker=True)


def test_a_few_marks_need_less_lift_than_many():
    x = np.sin(2 * np.pi * 440 * np.arange(RATE_HZ) / RATE_HZ)[:, None]
    few, many = ((np.sign(x) * (abs(x) > edge)).astype(np.int8) for edge in (0.96, 0.35))
    assert trial.is_plausible(x.clip(-0.96, 0.96), few, RATE_HZ, by_marker=True)
    assert not trial.is_plausible(x.clip(-0.86, 0.86), many, RATE_HZ, by_marker=True)


def test_the_steps_of_a_chips_tune_are_no_tops():
    x = wave(lambda phase: np.sign(phase - 0.5) * np.where(abs(phase - 0.5) > 0.48, 1, 0.45))
    x = Take.of(x, RATE_HZ).filtered(low_pass(3000, 1)).recorded
    marks = (np.sign(x) * (abs(x) > 0.44)).astype(np.int8)
    assert not trial.is_plausible(x, marks, RATE_HZ, by_marker=True)


def test_the_markers_word_on_a_nearly_square_wave_needs_a_lighter_moment():
    t = np.arange(RATE_HZ)[:, None] / RATE_HZ
    for drive, is_plausible in ((np.where(t < 0.25, 2, 5), True), (5, False)):
        crushed = Take.of(np.sin(2 * np.pi * 200.3 * t) * drive, RATE_HZ).clipped()
        assert trial.is_plausible(crushed.recorded, crushed.marks, RATE_HZ, by_marker=True) == is_plausible


def test_a_fading_square_wave_has_nothing_between_its_extremes():
    square = wave(lambda phase: np.where(phase < 0.5, 1.0, -1.0), note_s=0.025)[:, 0]
    assert trial._share_between(square * np.geomspace(1, 0.25, len(square)), RATE_HZ) == 0


def test_a_loud_sibilant_does_not_take_the_look_from_a_vowel():
    rate_hz = 48000
    t = np.arange(rate_hz) / rate_hz
    vowel, sibilant = np.sin(2 * np.pi * 300 * t), 1.3 * np.sin(2 * np.pi * 6300 * t)
    x = vowel * (abs(t - 0.4) < 0.05) + sibilant * (abs(t - 0.5) < 0.05)
    assert next(looks._loudest_parts(x, rate_hz, 0)).start / rate_hz == pytest.approx(0.4, abs=0.055)


def test_what_a_codec_leaves_in_a_pause_gets_no_look():
    x = 1e-4 * np.random.default_rng(0).standard_normal(5 * RATE_HZ)
    x[:RATE_HZ] = voice(1)[:, 0]
    assert max(part.start for part in looks._loudest_parts(x, RATE_HZ, 0)) < RATE_HZ


def test_a_vouched_filter_needs_less_evidence_beside_exact_tops_too():
    one = Take.of(take(seconds=1).recorded[4000:6400], RATE_HZ).driven(5).clipped().filtered(low_cut(80))
    again = one.scaled(1 / np.quantile(abs(one.recorded), 0.975)).clipped().scaled(0.4)
    assert repaired(again.ideal, again.recorded, repair="clipping,filter").gain_db > 6

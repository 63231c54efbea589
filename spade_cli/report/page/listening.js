// The player's section: the choice of place and version, and the playheads.

const SEEK_STEP_S = 0.25;
const FOLLOW_FROM_S = 0.4; // a narrower close-up stays put, since it would only flicker

class Listening {
  player = new Player();
  #overview = new Overview((place) => this.show(place));
  #waveform = new Waveform(() => this.#movePlayheads());
  #spectrograms = new Spectrograms();
  #places;
  #choices;

  /** In a batch each place is of another file. */
  constructor(places, { isBatch }) {
    this.#places = places;
    this.#choices = places.map((place, index) => {
      const [title, ...details] = describePlace(place, index, isBatch);
      const small = element("small", {}, ...details.map((detail) => element("span", {}, detail)));
      return element("button", { onclick: () => this.show(place) }, element("b", {}, title), small);
    });
    if (isBatch || places.length > 1) byId(isBatch ? "file-places" : "places").append(...this.#choices);
    byId("place-keys").hidden = places.length < 2;

    bindPlayButton(byId("play"), this.player);
    for (const button of byId("versions").children) button.onclick = () => this.#hear(button.dataset.version);
    this.#bindSeeking();
    this.player.addEventListener("change", () => this.#showState());
    this.player.addEventListener("tick", () => this.#follow());
    byId("listen").hidden = false;
    this.show(places[0]);
  }

  show(place) {
    document.body.classList.toggle("without-after", !place.hasAfter);
    markPressed(this.#choices, (_, index) => this.#places[index] === place);
    byId("file-summary").textContent = place.recording.summary ?? "";
    byId("levels").textContent = describeLevels(place);
    byId("listen").querySelector(".key.damage").textContent = place.recording.doubtful ? "doubtful samples" : "damaged samples";
    byId("seek").setAttribute("aria-valuemax", place.durationS.toFixed(2));
    this.#overview.show(place.recording, place);
    this.#waveform.show(place);
    this.#spectrograms.show(place);
    this.player.load(place);
  }

  /** What a key does, if anything. */
  actionOf(key) {
    const next = (this.#places.indexOf(this.player.place) + 1) % this.#places.length;
    return {
      " ": () => this.player.toggle(),
      b: () => this.#hear("before"),
      a: () => this.#hear("after"),
      c: () => this.#hear("change"),
      n: () => this.show(this.#places[next]),
      "+": () => this.#waveform.zoom(2),
      "=": () => this.#waveform.zoom(2),
      "-": () => this.#waveform.zoom(1 / 2),
    }[key];
  }

  #hear(version) {
    if (!this.player.place.hasAfter) return;
    this.player.choose(version);
    this.player.play();
  }

  #bindSeeking() {
    const seek = (seconds) => {
      this.player.seek(seconds);
      this.#waveform.centreOn(this.player.positionS * this.player.place.rateHz);
    };
    for (const stage of [byId("seek"), ...document.querySelectorAll(".pair .stage")]) {
      stage.onclick = (event) => seek(shareAcross(stage, event) * this.player.place.durationS);
    }
    byId("seek").onkeydown = (event) => {
      const { positionS, place } = this.player;
      const targets = { ArrowLeft: positionS - SEEK_STEP_S, ArrowRight: positionS + SEEK_STEP_S, Home: 0, End: place.durationS };
      if (!(event.key in targets)) return;
      event.preventDefault();
      seek(targets[event.key]);
    };
  }

  #showState() {
    const { version, problem, positionS, place } = this.player;
    markPressed(byId("versions").children, (button) => button.dataset.version === version);
    for (const figure of this.#spectrograms.figures) figure.classList.toggle("heard", figure.dataset.version === version);
    Object.assign(byId("no-sound"), { textContent: problem, hidden: !problem });
    // Not on every tick, or a screen reader would talk over the sound.
    byId("seek").setAttribute("aria-valuenow", positionS.toFixed(2));
    byId("seek").setAttribute("aria-valuetext", clock(place.startS + positionS, 2));
  }

  #follow() {
    const { positionS, place, playing } = this.player;
    const { start, frames } = this.#waveform.view;
    const frame = positionS * place.rateHz;
    if (playing && frames >= FOLLOW_FROM_S * place.rateHz && (frame < start || frame > start + frames)) {
      this.#waveform.centreOn(frame + 0.49 * frames);
    }
    this.#movePlayheads();
  }

  #movePlayheads() {
    const { positionS, place } = this.player;
    if (!place) return;
    for (const playhead of byId("listen").querySelectorAll(".playhead")) {
      const { start, frames } = playhead.closest("#zoom") ? this.#waveform.view : { start: 0, frames: place.frames };
      playhead.style.left = `${clamp((100 * (positionS * place.rateHz - start)) / frames, -1, 101)}%`;
    }
    byId("position").textContent = clock(place.startS + positionS, 2);
  }
}

function describePlace({ role, recording, startS, durationS, frames, damagedSamples }, index, isBatch) {
  if (isBatch) return [recording.name, recording.doubtful ? "doubtful" : `${percent(recording.clippedPercent)} damaged`];
  const ranks = recording.doubtful ? ["Most doubtful", "Second", "Third"] : ["Worst", "Second worst", "Third worst"];
  const title = { worst: ranks[index], typical: "Typical", loudest: "Loudest", whole: "All of it" }[role];
  const share = percent((100 * damagedSamples) / (frames * recording.channels.length));
  const times = `${clock(startS)}–${clock(startS + durationS)}`;
  return [`${index + 1}. ${title}`, times, `${share} ${recording.doubtful ? "doubtful" : "damaged"}`];
}

function describeLevels({ gains, hasAfter, recording }) {
  const sentences = [];
  const lowerDb = (-20 * Math.log10(gains.before)).toFixed(1);
  if (hasAfter) sentences.push("Before and after play equally loud; “What changed” is their difference, at its true size.");
  if (Number(lowerDb)) sentences.push(`Playback is ${lowerDb} dB under the recording, to leave room for the peaks.`);
  if (recording.allChannels > 2) {
    sentences.push(`You hear channels ${recording.channels.join(" and ")} of ${recording.allChannels}.`);
  }
  return [...sentences, recording.note ?? ""].join(" ").trim();
}

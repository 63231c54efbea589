// Plays all versions of a place at once, in a loop, and lets one of them be heard.
// So a switch cannot lose the position or leave a gap.

const FADE_S = 0.004; // the time constant of every fade: too slow to click, too quick to notice
const SEAM_S = 0.01; // the fade on either side of the loop's end
const LEAD_S = 0.02; // time for all versions to be scheduled, so that they start on the same sample

const contexts = new Map();
if (navigator.audioSession) navigator.audioSession.type = "playback"; // or an iPhone's ring switch mutes it

/** At the recording's own rate, since a buffer at another is resampled so crudely that it distorts. */
function contextAt(rateHz) {
  if (!contexts.has(rateHz)) contexts.set(rateHz, new AudioContext({ sampleRate: rateHz }));
  return contexts.get(rateHz);
}

function loopOf(context, rows) {
  const buffer = context.createBuffer(rows.length, rows[0].length, context.sampleRate);
  rows.forEach((row, channel) => buffer.copyToChannel(row, channel));
  return new AudioBufferSourceNode(context, { buffer, loop: true });
}

/** Sends "change" when it starts, stops, moves or switches, and "tick" for each frame while it plays. */
class Player extends EventTarget {
  static #playing = null;
  place = null;
  version = "before";
  problem = "";
  #restingS = 0;
  #sound = null;
  #frame = 0;

  get playing() {
    return this.#sound !== null;
  }

  /** Seconds into the place of what is being heard. */
  get positionS() {
    return this.#positionS(this.#sound?.context.outputLatency ?? 0);
  }

  load(place, version = this.version) {
    const wasPlaying = this.playing;
    this.#stop();
    this.place = place;
    this.version = version in place.gains ? version : "before";
    this.#restingS = 0;
    if (wasPlaying) this.#start();
    this.#announce();
  }

  play() {
    if (this.playing) return;
    Player.#playing?.pause();
    Player.#playing = this;
    this.#start();
    this.#announce();
  }

  pause() {
    this.#stop();
    this.#announce();
  }

  toggle() {
    if (this.playing) this.pause();
    else this.play();
  }

  seek(seconds) {
    const wasPlaying = this.playing;
    this.#stop();
    this.#restingS = clamp(seconds, 0, this.place.durationS - 1 / this.place.rateHz);
    if (wasPlaying) this.#start();
    this.#announce();
  }

  /** The faders move at one pace, so what the versions share stays level, however fast the switching. */
  choose(version) {
    if (!(version in this.place.gains)) return;
    this.version = version;
    if (this.playing) {
      const now = this.#sound.context.currentTime + LEAD_S;
      for (const [name, fader] of this.#sound.faders) fader.gain.setTargetAtTime(this.#gainOf(name), now, FADE_S);
    }
    this.#announce();
  }

  #gainOf(version) {
    return version === this.version ? this.place.gains[version] : 0;
  }

  #positionS(latencyS) {
    if (!this.playing) return this.#restingS;
    const playedS = Math.max(0, this.#sound.context.currentTime - this.#sound.startedS - latencyS);
    return (this.#restingS + playedS) % this.place.durationS;
  }

  #start() {
    const { rateHz, frames, gains, audio } = this.place;
    let context;
    try {
      context = contextAt(rateHz);
      this.problem = "";
    } catch {
      this.problem = `This browser cannot play sound at ${grouped(rateHz)} Hz.`;
      return;
    }
    context.resume();
    const master = new GainNode(context, { gain: 0 });
    const seam = new GainNode(context, { gain: 0 });
    seam.connect(master).connect(context.destination);

    const ramp = new Float32Array(frames).map((_, i) => Math.min(1, Math.min(i, frames - 1 - i) / (SEAM_S * rateHz)));
    const sources = [loopOf(context, [ramp])];
    sources[0].connect(seam.gain);
    const faders = new Map();
    for (const version of Object.keys(gains)) {
      faders.set(version, new GainNode(context, { gain: this.#gainOf(version) }));
      sources.push(loopOf(context, audio[version]));
      sources.at(-1).connect(faders.get(version)).connect(seam);
    }

    // A start between two samples would be interpolated.
    const onSample = (seconds) => Math.round(seconds * rateHz) / rateHz;
    const startedS = onSample(context.currentTime + LEAD_S);
    for (const source of sources) source.start(startedS, onSample(this.#restingS));
    master.gain.setTargetAtTime(1, startedS, FADE_S);
    sources[0].onended = () => master.disconnect();
    this.#sound = { context, master, sources, faders, startedS };
    this.#tick();
  }

  #stop() {
    if (!this.playing) return;
    const { context, master, sources } = this.#sound;
    this.#restingS = this.#positionS(0);
    const now = context.currentTime + LEAD_S;
    master.gain.setTargetAtTime(0, now, FADE_S);
    for (const source of sources) source.stop(now + 15 * FADE_S);
    cancelAnimationFrame(this.#frame);
    this.#sound = null;
  }

  #tick() {
    this.dispatchEvent(new Event("tick"));
    this.#frame = requestAnimationFrame(() => this.#tick());
  }

  #announce() {
    this.dispatchEvent(new Event("change"));
    this.dispatchEvent(new Event("tick"));
  }
}

function bindPlayButton(button, player) {
  button.onclick = () => player.toggle();
  player.addEventListener("change", () => {
    button.textContent = player.playing ? "Pause" : "Play";
    button.classList.toggle("playing", player.playing);
  });
}

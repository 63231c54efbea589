// Stands in for the loudspeaker. The browser renders the page's own audio graph, but its clock moves only
// when a test says so, and every sample is kept.

const TAPE_S = 10;

window.AudioContext = class extends OfflineAudioContext {
  #rendered;

  constructor({ sampleRate }) {
    super(2, TAPE_S * sampleRate, sampleRate);
    window.tape = this;
  }

  resume() {}

  runUntil(seconds) {
    const reached = this.suspend(seconds);
    this.#roll();
    return reached;
  }

  async finish() {
    this.#roll();
    const buffer = await this.#rendered;
    const reader = new FileReader();
    reader.readAsDataURL(new Blob([buffer.getChannelData(0), buffer.getChannelData(1)]));
    await new Promise((resolve) => (reader.onload = resolve));
    return reader.result.split(",")[1];
  }

  #roll() {
    if (this.#rendered) super.resume();
    else this.#rendered = this.startRendering();
  }
};

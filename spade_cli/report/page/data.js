// What payload.py packed, as arrays and words. The page's scripts are joined into one module, this one first.

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Strings among the children become text, never markup. */
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** The text, with each flag and its value set as code, so that no line breaks inside one. */
function withFlags(text) {
  const parts = text.split(/\B(--(?:threshold|repair|format|gain) [-\w.,]*\w|--[a-z][a-z-]+)/);
  return parts.map((part, index) => (index % 2 ? element("code", {}, part) : part));
}

function markPressed(buttons, isPressed) {
  [...buttons].forEach((button, index) => button.setAttribute("aria-pressed", isPressed(button, index)));
}

const grouped = (number) => number.toLocaleString("en");
const counted = (number, noun) => `${grouped(number)} ${noun}${number === 1 ? "" : "s"}`;
const signed = (text) => String(text).replace("-", "−");
const percent = (value) => (value > 0 && value < 0.01 ? "< 0.01 %" : `${value.toFixed(2)} %`);

function clock(seconds, decimals = 0) {
  const rounded = Number(seconds.toFixed(decimals));
  const [hours, minutes] = [Math.floor(rounded / 3600), Math.floor(rounded / 60) % 60];
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

function inRows(values, length) {
  return Array.from({ length: values.length / length }, (_, row) => values.subarray(row * length, (row + 1) * length));
}

/** A Float32Array for each channel. */
function unpackSamples({ width, bytes }, frames) {
  const view = new DataView(bytesOf(bytes).buffer);
  const read = {
    2: (at) => view.getInt16(at, true) / 2 ** 15,
    3: (at) => (view.getInt8(at + 2) * 2 ** 16 + view.getUint16(at, true)) / 2 ** 23,
    4: (at) => view.getFloat32(at, true),
  }[width];
  return inRows(new Float32Array(view.byteLength / width).map((_, i) => read(i * width)), frames);
}

/** One excerpt of a recording. Its samples are unpacked when they are first needed. */
class Place {
  #audio;

  constructor(recording, packed) {
    Object.assign(this, packed, { recording, rateHz: recording.rateHz });
    this.startS = this.start / this.rateHz;
    this.durationS = this.frames / this.rateHz;
    this.hasAfter = "after" in this.samples;
  }

  channelName(index) {
    const { channels, allChannels } = this.recording;
    return allChannels === 2 ? `${["left", "right"][index]} channel` : `channel ${channels[index]}`;
  }

  /** `before` and `after` are the files' own samples. `restored` is `after` at the input's gain. */
  get audio() {
    return (this.#audio ??= this.#unpack());
  }

  #unpack() {
    const before = unpackSamples(this.samples.before, this.frames);
    const bits = bytesOf(this.marks);
    const flags = new Uint8Array(before.length * this.frames).map((_, i) => (bits[i >> 3] >> (7 - (i & 7))) & 1);
    const audio = { before, marks: inRows(flags, this.frames) };
    if (this.hasAfter) {
      audio.after = unpackSamples(this.samples.after, this.frames);
      audio.restored = audio.after.map((row) => row.map((sample) => sample / this.recording.outputGain));
      audio.change = audio.restored.map((row, channel) => row.map((sample, i) => sample - before[channel][i]));
    }
    const peakOf = (row) => row.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 0);
    audio.peak = Math.max(...[...before, ...(audio.restored ?? [])].map(peakOf)) || 1;
    return audio;
  }
}

// A place's waveform: all of it, and a close-up that zooms down to single samples.

const FEWEST_FRAMES = 16;
const FULL_WIDTH = 800; // pixels that the close-up of a place was chosen for
const LINES_UP_TO = 12; // samples in a pixel; more are drawn as an envelope
const DOTS_FROM = 7; // pixels for a sample

class Waveform {
  #whole = new Picture(byId("excerpt"), (surface) => this.#paintWhole(surface));
  #closeUp = new Picture(byId("close-up"), (surface) => this.#paintCloseUp(surface));
  #place;
  view = { start: 0, frames: 1 };

  /** `onMove` is called whenever `view` has changed. */
  constructor(onMove) {
    this.onMove = onMove;
    byId("zoom-in").onclick = () => this.zoom(2);
    byId("zoom-out").onclick = () => this.zoom(1 / 2);
    byId("zoom-reset").onclick = () => this.#lookAtWorst();
    this.#followGestures(byId("zoom"));
  }

  show(place) {
    this.#place = place;
    byId("close-up").classList.toggle("two-lanes", place.audio.before.length > 1);
    this.#lookAtWorst();
  }

  centreOn(frame) {
    this.#look({ start: frame - this.view.frames / 2, frames: this.view.frames });
  }

  /** What lies at `anchor`, a share of the width, stays where it is. */
  zoom(factor, anchor = 0.5) {
    const frames = clamp(this.view.frames / factor, FEWEST_FRAMES, this.#place.frames);
    this.#look({ start: this.view.start + anchor * (this.view.frames - frames), frames });
  }

  /** A narrow screen shows fewer waves, not narrower ones. */
  #lookAtWorst() {
    const { start, frames } = this.#place.closeUp;
    const shown = Math.ceil(frames * clamp(byId("zoom").clientWidth / FULL_WIDTH, 0.5, 1));
    this.#look({ start: start + (frames - shown) / 2, frames: shown });
  }

  #pan(share) {
    this.#look({ start: this.view.start + share * this.view.frames, frames: this.view.frames });
  }

  #look({ start, frames }) {
    this.view = { start: clamp(start, 0, this.#place.frames - frames), frames };
    const ms = (1000 * frames) / this.#place.rateHz;
    const length = ms < 1000 ? `${Number(ms.toPrecision(2))} ms` : `${(ms / 1000).toFixed(1)} s`;
    byId("close-up-span").textContent = `${length}, ${counted(Math.round(frames), "sample")}`;
    this.#whole.draw();
    this.#closeUp.draw();
    this.onMove();
  }

  #followGestures(stage) {
    const pointers = new Map(); // where each finger, or the mouse, last was
    stage.onpointerdown = (event) => {
      stage.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, event.clientX);
    };
    stage.onpointerup = stage.onpointercancel = (event) => pointers.delete(event.pointerId);
    stage.onpointermove = (event) => {
      const was = pointers.get(event.pointerId);
      if (was === undefined) return;
      pointers.set(event.pointerId, event.clientX);
      const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
      if (other === undefined) return this.#pan((was - event.clientX) / stage.clientWidth);
      const apart = (x) => Math.max(20, Math.abs(x - other));
      this.zoom(apart(event.clientX) / apart(was), shareAcross(stage, { clientX: other }));
    };
    // A pinch on a touchpad arrives as a wheel with Ctrl. The plain wheel is left to scroll the page.
    const onWheel = (event) => {
      if (event.ctrlKey || event.metaKey) this.zoom(2 ** (-clamp(event.deltaY, -40, 40) / 50), shareAcross(stage, event));
      else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) this.#pan(event.deltaX / stage.clientWidth);
      else return;
      event.preventDefault();
    };
    stage.addEventListener("wheel", onWheel, { passive: false });
    stage.ondblclick = (event) => this.zoom(2, shareAcross(stage, event));
    stage.onkeydown = (event) => {
      const share = { ArrowLeft: -0.25, ArrowRight: 0.25 }[event.key];
      if (!share) return;
      event.preventDefault();
      this.#pan(share);
    };
  }

  #paintWhole(surface) {
    const { pen, width, height, colour } = surface;
    const { audio, frames, startS, durationS } = this.#place;
    const floor = height - AXIS_HEIGHT;
    const middle = (floor - 5) / 2;
    const y = (value) => middle - ((middle - 4) * value) / audio.peak;
    if (audio.restored) fillEnvelope(surface, "after", audio.restored, 0, frames, y);
    fillEnvelope(surface, "before", audio.before, 0, frames, y);
    fillDamage(surface, audio.marks, 0, frames, floor, 0);
    drawTimeAxis(surface, startS, startS + durationS);

    const frameWidth = Math.max(7, (width * this.view.frames) / frames);
    const centre = (width * (this.view.start + this.view.frames / 2)) / frames;
    pen.strokeStyle = colour("ink");
    pen.setLineDash([2, 3]);
    pen.strokeRect(Math.round(centre - frameWidth / 2) + 0.5, 0.5, Math.round(frameWidth), floor);
  }

  #paintCloseUp(surface) {
    const { pen, width, height, colour } = surface;
    const { audio, recording, startS, rateHz } = this.#place;
    const { start, frames } = this.view;
    const lane = (height - AXIS_HEIGHT) / audio.before.length;
    audio.before.forEach((before, channel) => {
      const y = (value) => lane * (channel + 0.5) - ((lane / 2 - 7) * value) / audio.peak;
      const [restored, marks] = [audio.restored?.[channel], audio.marks[channel]];
      const grid = Number((audio.peak * 0.7).toPrecision(1));
      const levels = audio.peak >= 0.99 && audio.peak < lane / 28 ? [1, 0, -1] : [grid, 0, -grid];
      pen.fillStyle = colour("line");
      for (const level of levels) pen.fillRect(0, Math.round(y(level)), width, 1);
      if (frames / width <= LINES_UP_TO) {
        this.#paintSamples(surface, { before, restored, marks }, y);
      } else {
        if (restored) fillEnvelope(surface, "after", [restored], start, start + frames, y);
        fillEnvelope(surface, "before", [before], start, start + frames, y);
        fillDamage(surface, [marks], start, start + frames, lane * (channel + 1), 0);
      }
      for (const level of levels) label(surface, signed(level), 4, y(level));
      if (recording.allChannels > 1) {
        const name = this.#place.channelName(channel);
        label(surface, name, width - pen.measureText(name).width - 8, lane * channel + 12);
      }
    });
    drawTimeAxis(surface, startS + start / rateHz, startS + (start + frames) / rateHz);
  }

  #paintSamples({ pen, width, colour }, { before, restored, marks }, y) {
    const { start, frames } = this.view;
    const x = (frame) => (width * (frame + 0.5 - start)) / frames;
    const first = Math.max(0, Math.floor(start) - 1);
    const shown = Array.from({ length: Math.min(Math.ceil(frames) + 3, before.length - first) }, (_, i) => first + i);
    const trace = (samples, name, thickness, isDrawn = () => true) => {
      pen.strokeStyle = pen.fillStyle = colour(name);
      pen.lineWidth = thickness;
      pen.beginPath();
      for (const i of shown.filter(isDrawn)) {
        // A leap between the rails is no flat top. A lone sample still gets a stroke, of no length.
        const joined = isDrawn(i - 1) && (name !== "damage" || before[i] * before[i - 1] > 0);
        if (!joined) pen.moveTo(x(i) - 0.01, y(samples[i]));
        pen.lineTo(x(i), y(samples[i]));
      }
      pen.stroke();
      if (width / frames < DOTS_FROM) return;
      for (const i of shown.filter(isDrawn)) {
        pen.beginPath();
        pen.arc(x(i), y(samples[i]), thickness / 2 + 1.5, 0, 2 * Math.PI);
        pen.fill();
      }
    };
    if (restored) {
      pen.beginPath();
      for (const i of shown) pen.lineTo(x(i), y(restored[i]));
      for (const i of [...shown].reverse()) pen.lineTo(x(i), y(before[i]));
      pen.fillStyle = colour("after-wash");
      pen.fill();
      // Only where it can be told from the recording, or it would tint the whole line.
      const differs = (i) => Math.abs(y(restored[i]) - y(before[i])) > 0.25;
      trace(restored, "after", 2, (i) => differs(i - 1) || differs(i) || differs(i + 1));
    }
    trace(before, "before", 1.5);
    trace(before, "damage", 3.5, (i) => marks[i]);
  }
}

function label({ pen, colour }, text, x, middle) {
  pen.fillStyle = colour("well");
  pen.fillRect(x - 2, middle - 7, pen.measureText(text).width + 4, 14);
  pen.fillStyle = colour("muted");
  pen.fillText(text, x, middle + 4);
}

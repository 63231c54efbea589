// The whole recording, with its damage and the places that can be heard.

const DAMAGE_HEIGHT = 22;
const PIN_REM = 1.7;

/** Above its place, unless it must make way for the pins to its left or stay within the edges. */
function pinPosition(place, { places, start, frames }) {
  const inTime = [...places].sort((a, b) => a.start - b.start);
  const index = inTime.indexOf(place);
  const pushes = inTime.slice(0, index + 1).map((other, at) => {
    const share = (other.start + other.frames / 2 - start) / frames;
    return `${100 * share}% + ${(index - at) * PIN_REM}rem`;
  });
  const [least, spare] = [index + 0.5, places.length - index - 0.5].map((pins) => `${pins * PIN_REM}rem`);
  return `clamp(${least}, max(${pushes.join(", ")}), 100% - ${spare})`;
}

class Overview {
  #picture = new Picture(byId("overview"), (surface) => this.#paint(surface));
  #recording;
  #chosen;

  /** `onChoose` gets the place whose pin was pressed. */
  constructor(onChoose) {
    this.onChoose = onChoose;
  }

  show(recording, chosen) {
    if (recording !== this.#recording) this.#pin(recording);
    [this.#recording, this.#chosen] = [recording, chosen];
    markPressed(byId("overview-pins").children, (_, index) => recording.places[index] === chosen);
    const damageKey = byId("whole").querySelector(".key.damage");
    damageKey.hidden = !recording.damagedPercent.some(Boolean);
    damageKey.textContent = recording.doubtful ? "doubtful" : "damage";
    byId("whole").hidden = false;
    this.#picture.draw();
  }

  #pin(recording) {
    const pins = recording.places.map((place, index) => {
      const pin = element("button", { onclick: () => this.onChoose(place) }, index + 1);
      pin.style.left = pinPosition(place, recording);
      pin.setAttribute("aria-label", `Place ${index + 1}, at ${clock(place.startS)}`);
      return pin;
    });
    byId("overview-pins").replaceChildren(...(pins.length > 1 ? pins : []));
  }

  #paint(surface) {
    const { pen, width, height, colour } = surface;
    const { before, after, damagedPercent, start, frames, rateHz } = this.#recording;
    const floor = height - AXIS_HEIGHT;
    const place = this.#chosen;
    if (place && place.role !== "whole") {
      pen.fillStyle = colour("after-wash");
      pen.fillRect((width * (place.start - start)) / frames, 0, Math.max(3, (width * place.frames) / frames), floor);
    }
    const curves = [before, after ?? before].flatMap(({ low, high }) => [...low, ...high]);
    const reach = Math.max(...curves.map(Math.abs)) || 1;
    const middle = (floor - (damagedPercent.some(Boolean) ? DAMAGE_HEIGHT + 3 : 0)) / 2;
    const y = (value) => middle - ((middle - 2) * value) / reach;
    const columns = damagedPercent.length;
    if (after) fillEnvelope(surface, "after", [after.low, after.high], 0, columns, y);
    fillEnvelope(surface, "before", [before.low, before.high], 0, columns, y);
    fillDamage(surface, [damagedPercent], 0, columns, floor, DAMAGE_HEIGHT);
    pen.fillStyle = colour("line");
    pen.fillRect(0, floor, width, 1);
    drawTimeAxis(surface, start / rateHz, (start + frames) / rateHz);
  }
}

// What the pictures share: a sharp canvas in the page's colours, envelopes, and an axis of time.

const AXIS_HEIGHT = 20;

/** Redraws itself when its size or the colour scheme changes. `paint` works in CSS pixels. */
class Picture {
  constructor(canvas, paint) {
    Object.assign(this, { canvas, paint });
    new ResizeObserver(() => this.draw()).observe(canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
  }

  draw() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    if (!width) return;
    this.canvas.width = Math.round(width * devicePixelRatio);
    this.canvas.height = Math.round(height * devicePixelRatio);
    const pen = this.canvas.getContext("2d");
    const style = getComputedStyle(this.canvas);
    pen.scale(this.canvas.width / width, this.canvas.height / height);
    pen.font = `11px ${style.fontFamily}`;
    pen.lineJoin = pen.lineCap = "round";
    this.paint({ pen, width, height, colour: (name) => style.getPropertyValue(`--${name}`) });
  }
}

/** The lowest and highest value that falls into each of `columns`, from `start` to `stop` of all rows. */
function extremes(rows, start, stop, columns) {
  const [low, high] = [new Float32Array(columns).fill(Infinity), new Float32Array(columns).fill(-Infinity)];
  const step = (stop - start) / columns;
  for (const row of rows) {
    for (let column = 0; column < columns; column++) {
      const end = Math.min(Math.ceil(start + (column + 1) * step), row.length);
      for (let i = Math.floor(start + column * step); i < end; i++) {
        if (row[i] < low[column]) low[column] = row[i];
        if (row[i] > high[column]) high[column] = row[i];
      }
    }
  }
  return { low, high };
}

/** Whole pixels of the screen, so that one envelope covers another without a fringe. */
function fillEnvelope({ pen, width, colour }, name, rows, start, stop, y) {
  const columns = pen.canvas.width;
  const pixel = width / columns;
  const { low, high } = extremes(rows, start, stop, columns);
  pen.fillStyle = colour(name);
  for (let column = 0; column < columns; column++) {
    const [top, bottom] = [Math.round(y(high[column]) / pixel), Math.round(y(low[column]) / pixel)];
    pen.fillRect(column * pixel, top * pixel, pixel, Math.max(bottom - top, 1) * pixel);
  }
}

/** Bars that stand on `bottom`. Even one damaged sample in an hour gets a bar that can be seen. */
function fillDamage({ pen, width, colour }, rows, start, stop, bottom, tallest) {
  const columns = Math.ceil(width / 2);
  const { high } = extremes(rows, start, stop, columns);
  const most = Math.max(...high);
  pen.fillStyle = colour("damage");
  high.forEach((damage, column) => {
    const bar = Math.max(4, (tallest * damage) / most);
    if (damage > 0) pen.fillRect(column * 2, bottom - bar, 2, bar);
  });
}

function drawTimeAxis({ pen, width, height, colour }, startS, endS) {
  const fractions = [1e-5, 1e-4, 1e-3, 1e-2, 0.1].flatMap((unit) => [unit, 2 * unit, 5 * unit]);
  const steps = [...fractions, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400];
  const leastS = ((endS - startS) * (endS - startS < 0.5 ? 85 : 70)) / width;
  const step = steps.find((candidate) => candidate >= leastS) ?? leastS;
  const decimals = Math.max(0, Math.ceil(-Math.log10(step) - 1e-9));
  pen.fillStyle = colour("muted");
  for (let tick = Math.ceil(startS / step); tick * step < endS; tick++) {
    const x = Math.round((width * (tick * step - startS)) / (endS - startS));
    const label = clock(tick * step, decimals);
    if (x + 4 + pen.measureText(label).width > width) break;
    pen.fillRect(x, height - AXIS_HEIGHT + 4, 1, 5);
    pen.fillText(label, x + 4, height - 5);
  }
}

/** How far across `target` a pointer event lies, from 0 to 1. */
function shareAcross(target, event) {
  const box = target.getBoundingClientRect();
  return clamp((event.clientX - box.left) / box.width, 0, 1);
}

// The spectrograms of a place, on one scale.

// From quiet to loud. Each is lighter than the last, so the scale also reads without colour.
const SHADES = [[4, 5, 16], [40, 20, 90], [120, 35, 125], [205, 70, 100], [250, 150, 85], [253, 248, 190]];

const PALETTE = Array.from({ length: 256 }, (_, shade) => {
  const position = (shade / 256) * (SHADES.length - 1);
  const [from, to] = SHADES.slice(Math.floor(position));
  return [...from.map((part, i) => part + (to[i] - part) * (position % 1)), 255];
});

function paintShades(canvas, shades, rows) {
  Object.assign(canvas, { width: shades.length / rows, height: rows });
  const image = new ImageData(canvas.width, rows);
  shades.forEach((shade, i) => image.data.set(PALETTE[shade], 4 * i));
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

class Spectrograms {
  figures = [...document.querySelectorAll(".pair figure")];
  #pictures = this.figures.map(
    (figure) => new Picture(figure.querySelector("canvas"), (surface) => this.#paint(surface, figure.dataset.version)),
  );
  #place;

  constructor() {
    paintShades(byId("scale"), PALETTE.map((_, shade) => shade), 1);
  }

  show(place) {
    this.#place = place;
    const { recording, closeUp, hasAfter, spectrograms } = place;
    const channel = recording.allChannels > 1 ? `, ${place.channelName(closeUp.channel)}` : "";
    byId("spectrograms-title").textContent = `Spectrogram${hasAfter ? "s" : ""}${channel}`;
    byId("scale-low").textContent = signed(spectrograms.topDb - spectrograms.rangeDb);
    byId("scale-high").textContent = `${signed(spectrograms.topDb)} dB`;
    for (const picture of this.#pictures) picture.draw();
  }

  #paint({ pen, width, height }, version) {
    const { shades, rows, topHz } = this.#place.spectrograms;
    pen.imageSmoothingQuality = "high";
    pen.drawImage(paintShades(element("canvas"), bytesOf(shades[version]), rows), 0, 0, width, height);
    const stepHz = [100, 500, 1000, 2000, 5000].find((step) => topHz / step <= 6);
    Object.assign(pen, { fillStyle: "#ffffff", strokeStyle: "#000000a0", lineWidth: 3 });
    for (let hz = stepHz; hz < 0.95 * topHz; hz += stepHz) {
      const y = Math.round(height * (1 - hz / topHz));
      pen.fillRect(0, y, 4, 1);
      pen.strokeText(`${hz / 1000} kHz`, 7, y + 4);
      pen.fillText(`${hz / 1000} kHz`, 7, y + 4);
    }
  }
}

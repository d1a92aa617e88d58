// The last ten seconds of the input, and of the gain from the front microphones to the ears.

import { $, clamp, html, signed } from "./dom.js";

const COLUMNS = 222, ROWS = 64, LOWEST_HZ = 100, HIGHEST_HZ = 8000;

function colourOf(colours, share) {
  const place = clamp(share, 0, 1) * (colours.length - 1), below = Math.min(Math.floor(place), colours.length - 2);
  return [...colours[below].map((low, i) => low + (place - below) * (colours[below + 1][i] - low)), 255];
}

function picture(figure, title, [low, high], unit, colours) {
  const image = (shares, width) => new ImageData(Uint8ClampedArray.from(shares.flatMap((share) => colourOf(colours, share))), width);
  const canvas = html("canvas", { class: "picture", width: COLUMNS, height: ROWS, role: "img", "aria-label": title });
  const scale = html("canvas", { class: "scale", width: 64, height: 1 }), axis = html("div", { class: "axis" });
  scale.getContext("2d").putImageData(image(Array.from({ length: 64 }, (_, i) => i / 63), 64), 0, 0);
  for (const hz of [125, 500, 2000, 6000]) {
    const label = axis.appendChild(html("span", {}, hz < 1000 ? `${hz} Hz` : `${hz / 1000} kHz`));
    label.style.bottom = `${(100 * Math.log(hz / LOWEST_HZ)) / Math.log(HIGHEST_HZ / LOWEST_HZ)}%`;
  }
  const ends = [html("small", {}, signed(low)), scale, html("small", {}, `${signed(high)} ${unit}`)];
  figure.append(html("figcaption", {}, html("b", {}, title), ...ends), axis, canvas);
  const context = canvas.getContext("2d");
  return (values, columns) => {
    figure.hidden = !values;
    if (!values) return;
    context.drawImage(canvas, -columns, 0);
    const column = image(values.map((value) => (value - low) / (high - low)).reverse(), 1);
    for (let x = COLUMNS - columns; x < COLUMNS; x++) context.putImageData(column, x, 0);
  };
}

const input = picture($("#input"), "Input", [-90, -30], "dBFS", [[8, 8, 32], [72, 24, 110], [184, 55, 105], [247, 140, 60], [252, 250, 180]]);
const gain = picture($("#gain"), "Gain", [-30, 30], "dB", [[8, 40, 100], [70, 140, 200], [240, 240, 240], [235, 130, 70], [140, 20, 20]]);
let lastTick;

export function addColumns({ tick, input_dbfs, gain_db }) {
  const columns = clamp(tick - (lastTick ?? tick - 1), 0, COLUMNS);
  lastTick = tick;
  input(input_dbfs, columns);
  gain(gain_db, columns);
}

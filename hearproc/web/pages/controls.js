// Widgets for the rows of hearproc's control table.

import { $, clamp, html, setText, signed } from "./dom.js";
import { latestOnly, send } from "./link.js";

let values = {}, volumeLimit = Infinity;
const painters = new Map();
const set = (name, value) => send({ type: "set", name, value });

export function showValues(fresh) {
  values = fresh;
  for (const [name, paint] of painters) if (name in values) paint(values[name]);
}

export function limitVolume(limit) {
  if (limit === volumeLimit) return;
  volumeLimit = limit;
  showValues(values);
}

function slider(control, withSteps) {
  const { name, label, unit, low, logarithmic } = control, id = `control-${name}`;
  const [place, valueAt] = logarithmic ? [Math.log10, (x) => +(10 ** x).toPrecision(2)] : [Number, Number];
  const high = () => (name === "volume_db" ? Math.min(control.high, volumeLimit) : control.high);
  const step = logarithmic ? 0.05 : Math.min(control.step, 1);
  const input = html("input", { id, type: "range", min: place(low), step, title: control.meaning });
  const output = html("output", { for: id, "aria-live": "off" });
  let held = false;
  const paint = (value) => {
    const text = unit === "dB" ? signed(Math.round(value)) : +value.toPrecision(3);
    setText(output, `${text} ${unit}`.trim());
    input.setAttribute("aria-valuetext", output.textContent);
    input.max = place(high());
    if (!held && !sender.busy()) input.value = place(value);
  };
  const sender = latestOnly(() => paint(values[name]));
  const move = (value) => sender({ type: "set", name, value: clamp(value, low, high()) });
  input.oninput = () => move(valueAt(input.value));
  input.onpointerdown = () => (held = true);
  input.onpointerup = input.onpointercancel = input.onblur = () => ((held = false), paint(values[name]));
  painters.set(name, paint);
  const words = name === "balance_db" ? ["to the left", "to the right"] : ["down", "up"];
  const signs = name === "balance_db" ? "LR" : "−+";
  const [down, up] = [-1, 1].map((by, i) =>
    html("button", { "aria-label": `${label} ${words[i]}`, onclick: () => move(values[name] + by) }, signs[i]));
  return html("div", { class: "slider" }, html("label", { for: id }, label), ...(withSteps ? [down, input, up] : [input]), output);
}

function entry({ name, label, unit, low, high, step, meaning }) {
  const worded = name === "reordered", kind = worded ? { placeholder: "1 2 3 4" } : { type: "number", min: low, max: high, step: step ?? "any" };
  const input = html("input", { id: `control-${name}`, title: meaning, ...kind });
  input.onchange = () => input.value !== "" && set(name, worded ? input.value : input.valueAsNumber);
  painters.set(name, (value) => document.activeElement !== input && !(worded && value) && (input.value = worded ? "" : (value ?? "")));
  return html("div", { class: "entry" }, html("label", { for: input.id }, label), input, unit);
}

function button({ name, label, kind, meaning }) {
  const node = html("button", { id: `control-${name}`, title: meaning }, name === "bypass" ? "A/B: unprocessed" : label);
  node.onclick = () => set(name, kind === "button" || !values[name] ? 1 : 0);
  if (kind === "switch") painters.set(name, (value) => node.setAttribute("aria-pressed", value > 0));
  return node;
}

export const widget = (control, withSteps = false) =>
  ({ slider, number: entry, switch: button, button })[control.kind](control, withSteps);

export function setUpPrograms(names) {
  const buttons = names.map((name) => html("button", { "data-program": name, onclick: () => set("program", name) }, name));
  $("#programs").replaceChildren(...buttons);
  $("#choice").hidden = names.length < 2;
  painters.set("program", (heard) => buttons.forEach((node, i) => node.setAttribute("aria-pressed", names[i] === heard)));
}

// A double tap in a fright must not undo itself.
export function setUpMute() {
  let mutedAt = -Infinity;
  const mute = () => ((mutedAt = performance.now()), set("mute", 1));
  $("#mute").onclick = () => (values.mute && performance.now() - mutedAt > 700 ? set("mute", 0) : mute());
  document.addEventListener("keydown", (event) => event.key.toLowerCase() === "m" && !event.target.matches("textarea") && mute());
  painters.set("mute", (muted) => {
    $("#mute").setAttribute("aria-pressed", muted > 0);
    setText($("#mute"), muted ? "Unmute" : "Mute");
  });
}

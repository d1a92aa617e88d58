// Widgets for the rows of hearproc's control table.

import { $, clamp, html, numberIn, setText, signed } from "./dom.js";
import { slideByFinger } from "./finger.js";
import { latestOnly, mute, notify, send } from "./link.js";

let values = {}, idle = {}, volumeLimit = Infinity, runId, beforeRestart;
const painters = new Map();
const set = (name, value) => send({ type: "set", name, value });

export function showValues(fresh) {
  values = fresh;
  for (const [name, paint] of painters) if (name in values) paint(values[name]);
  // This page may have been asleep while the new run started, and so could not tell it.
  if (beforeRestart && !values.mute && (beforeRestart.mute || values.volume_db > beforeRestart.volume_db)) mute();
  beforeRestart = null;
}

export const lastShown = () => runId && { volume_db: values.volume_db, bass_db: values.bass_db, treble_db: values.treble_db };

// Returns whether it is another run than the one that this page knew.
export function meetRun({ run_id, blind }) {
  const restarted = !!runId && run_id !== runId;
  runId = run_id;
  if (restarted) {
    beforeRestart = values;
    const swapped = blind ? " The letters were drawn again, so A and B may have changed places." : "";
    setText($("#restarted span"), `hearproc was restarted, and is no louder than it was. Other settings are back at their start.${swapped}`);
    $("#restarted").hidden = false;
  }
  return restarted;
}

// `fresh` has the reason for each control that does nothing in the program that is heard.
export function showIdle(fresh = idle) {
  idle = fresh;
  for (const node of document.querySelectorAll("[id^=control-]")) {
    const reason = idle[node.id.replace("control-", "")] ?? "", note = node.parentNode.querySelector(":scope > .idle");
    node.disabled = !!reason;
    node.title = reason || node.dataset.meaning;
    if (note) setText(note, reason);
  }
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
  const input = html("input", { id, type: "range", min: place(low), step, title: control.meaning, "data-meaning": control.meaning });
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
  let meant;
  const byFinger = slideByFinger(input, (at) => {
    input.value = at;
    if (input.value !== meant) move(valueAt((meant = input.value)));
  });
  input.oninput = () => (byFinger() ? (input.value = meant) : move(valueAt(input.value)));
  input.onpointerdown = () => ((held = true), (meant = input.value));
  input.onpointerup = input.onpointercancel = input.onblur = () => ((held = false), paint(values[name]));
  painters.set(name, paint);
  const words = name === "balance_db" ? ["to the left", "to the right"] : ["down", "up"];
  const signs = name === "balance_db" ? "LR" : "−+";
  const [down, up] = [-1, 1].map((by, i) =>
    html("button", { "aria-label": `${label} ${words[i]}`, onclick: () => move(+(values[name] + by * control.step).toFixed(6)) }, signs[i]));
  const parts = withSteps ? [down, input, up, output] : [input, output, html("small", { class: "idle" })];
  return html("div", { class: "slider" }, html("label", { for: id }, label), ...parts);
}

function entry({ name, label, unit, meaning }) {
  const worded = name === "reordered", paint = (value) => !(worded && value) && (input.value = worded ? "" : (value ?? ""));
  const input = html("input", { id: `control-${name}`, title: meaning, "data-meaning": meaning, placeholder: worded ? "1 2 3 4" : "" });
  input.onchange = async () => {
    const value = worded ? input.value : numberIn(input.value);
    if (Number.isNaN(value)) notify(`“${input.value}” is not a number.`);
    if (Number.isNaN(value) || (await set(name, value)).error) paint(values[name]);
  };
  painters.set(name, (value) => document.activeElement !== input && paint(value));
  return html("div", { class: "entry" }, html("label", { for: input.id }, label), input, unit, html("small", { class: "idle" }));
}

function button({ name, label, kind, meaning }) {
  const node = html("button", { id: `control-${name}`, title: meaning, "data-meaning": meaning }, name === "bypass" ? "A/B: unprocessed" : label);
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

// No tap on Mute ever ends a mute. That takes another button, in another place.
export function setUpMute() {
  $("#mute").onclick = mute;
  $("#unmute").onclick = () => set("mute", 0);
  $("#restarted button").onclick = () => ($("#restarted").hidden = true);
  document.addEventListener("keydown", (event) => {
    if (event.key.toLowerCase() !== "m" || event.target.matches("textarea, select")) return;
    event.preventDefault();
    mute();
  });
  painters.set("mute", (muted) => {
    $("#mute").setAttribute("aria-pressed", muted > 0);
    setText($("#mute"), muted ? "Muted" : "Mute");
    $("#unmute").hidden = !muted;
  });
}

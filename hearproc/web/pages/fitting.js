// The audiogram, the gain curves and the speech map.

import { Chart, onAxis } from "./chart.js";
import { $, html, numberIn, setList, setText } from "./dom.js";
import { latestOnly, notify, send } from "./link.js";

const EARS = ["left", "right"], CURVES = ["soft-speech", "usual-speech", "loud-speech"];
const audiogram = new Chart($("#audiogram"), "Hearing level (dB HL)", 120, -10, 20);
const gains = new Chart($("#gains"), "Gain (dB)", -10, 70, 10);
const map = new Chart($("#map"), "At the eardrum (dB SPL)", 0, 130, 20);
const senders = new Map();
let fitting, inForce, speechMap, chosen = "left";

const shownEar = () => +(chosen === "right");

function change(key, message) {
  if (!senders.has(key)) senders.set(key, latestOnly(draw));
  senders.get(key)({ ...message, program: fitting.program, ear: chosen, together: $("#together").checked });
}

// One row of points for the thresholds, and one for each level's gains.
function rows() {
  const ear = shownEar(), who = chosen === "both" ? "both ears" : `${chosen} ear`;
  const row = (title, unit, step, frequencies, values, message) => ({
    title: `${title} (${unit})`,
    points: frequencies.map((hz, i) => {
      const label = `${title} at ${hz} Hz, ${who}`, enter = (value) => change(label, { ...message, hz, value });
      const move = (value, gesture) => change(label, { ...message, hz, value, gesture, relative: true });
      return { key: label, label, ear: EARS[ear], hz, value: values[i], unit, step, move, enter };
    }),
  });
  return [
    row("Threshold", "dB HL", 5, fitting.thresholds_hz, fitting.thresholds_db_hl[ear], { type: "threshold" }),
    ...fitting.levels_db_spl.map((level, i) =>
      row(`Gain for ${level} dB SPL`, "dB", 1, fitting.gains_hz, fitting.gains_db[ear][i], { type: "gain", level })),
  ];
}

// Whatever comes of it, the cell then shows the value in force.
function typed(cell, enter) {
  cell.shown = null;
  if (!Number.isNaN(numberIn(cell.value))) return enter(numberIn(cell.value));
  notify(`“${cell.value}” is not a number.`);
  draw();
}

function table(some) {
  const input = ({ label, enter }) => html("input", { "aria-label": label, onchange: ({ target }) => typed(target, enter) });
  return html(
    "table", {},
    html("tr", {}, html("th", {}, "Frequency (Hz)"), ...some[0].points.map(({ hz }) => html("th", {}, hz))),
    ...some.map(({ title, points }) => html("tr", {}, html("th", {}, title), ...points.map((point) => html("td", {}, input(point))))),
  );
}

function drawNumbers([thresholds, ...levels]) {
  const numbers = $("#numbers"), points = [thresholds, ...levels].flatMap((row) => row.points);
  const layout = points.map(({ key }) => key).join();
  if (numbers.layout !== layout) numbers.replaceChildren(table([thresholds]), table(levels));
  numbers.layout = layout;
  numbers.querySelectorAll("input").forEach((input, i) => {
    if (input !== document.activeElement || input.shown !== points[i].value) input.value = input.shown = points[i].value;
  });
}

function drawInForce() {
  const { frequencies_hz: hz, gains_db: ears } = inForce, usual = fitting.levels_db_spl.indexOf(65);
  gains.under.replaceChildren(...ears.map((levels, ear) => gains.line(hz, levels[usual], `curve in-force ${EARS[ear]}`)));
  const short = ears.map((levels, ear) => Math.max(...levels[usual].map((gain, i) => fitting.gains_db[ear][usual][i] - gain)));
  const said = short.map((db, ear) => `${EARS[ear]} ear ${db >= 1 ? `up to ${Math.round(db)} dB under` : "not under"} its target`);
  setText($("#short"), `In force: ${said.join(", ")}.`);
  const row = (title, cells, tag = "td") => html("tr", {}, html("th", {}, title), ...cells.map((cell) => html(tag, {}, cell)));
  const rows = ears.flatMap((levels, ear) => levels.map((values, level) =>
    row(`${fitting.levels_db_spl[level]} dB SPL, ${EARS[ear]} ear`, values.map((gain, i) => `${gain} / ${fitting.gains_db[ear][level][i]}`))));
  $("#in-force").replaceChildren(html("table", {}, row("Gain for speech, in force / target (dB)", hz, "th"), ...rows));
}

function drawMap() {
  const ear = shownEar(), level = +$("#level").value, hz = speechMap?.frequencies_hz;
  setText($("#map-title"), `Speech map, ${EARS[ear]} ear`);
  map.lines.classList.toggle("stale", !fitting.map_is_current);
  if (!hz) return setText($("#sii"), speechMap?.error ?? "Measuring…");
  const of = (name) => speechMap[name][ear][level], outline = [...of("peaks_db_spl"), ...[...of("valleys_db_spl")].reverse()];
  map.lines.replaceChildren(
    map.line([...hz, ...[...hz].reverse()], outline, `range ${EARS[ear]}`, "polygon"),
    map.line(hz, of("aided_db_spl"), `curve ${EARS[ear]}`),
    map.line(hz, of("targets_db_spl"), "curve target"),
    ...[["thresholds_db_spl", "threshold"], ["mpo_db_spl", "limit"]].flatMap(([name, look]) =>
      speechMap[name] ? [map.line(hz, speechMap[name][ear], `curve ${look}`)] : []),
  );
  const index = speechMap.sii_aided && `Speech Intelligibility Index: ${of("sii_unaided").toFixed(2)} unaided, ${of("sii_aided").toFixed(2)} aided`;
  setText($("#sii"), fitting.map_is_current ? (index ?? "The thresholds need an audiogram.") : "Measuring…");
}

function draw() {
  const [thresholds, soft, usual, loud] = rows(), visible = ({ hz }) => onAxis(hz);
  const look = (ear) => `curve ${EARS[ear]} ${ear === shownEar() ? "" : "faint"}`;
  audiogram.lines.replaceChildren(...fitting.thresholds_db_hl.map((values, ear) => audiogram.line(fitting.thresholds_hz, values, look(ear))));
  gains.lines.replaceChildren(
    ...fitting.gains_db.flatMap((levels, ear) => levels.map((values, i) => gains.line(fitting.gains_hz, values, `${look(ear)} ${CURVES[i]}`))),
  );
  for (const { lines } of [audiogram, gains]) lines.prepend(...lines.querySelectorAll(".faint"));
  if (![...senders.values()].some((sender) => sender.busy())) {
    audiogram.showPoints(thresholds.points.filter(visible));
    gains.showPoints(($("#together").checked ? [usual] : [soft, loud, usual]).flatMap((row) => row.points).filter(visible));
    drawNumbers([thresholds, soft, usual, loud]);
  }
  for (const button of $("#ears").children) button.setAttribute("aria-pressed", button.dataset.ear === chosen);
  setText($("#fitted"), `Fitting of program ${fitting.program}, which is heard`);
  $("#rule").value = fitting.rule;
  $("#own").hidden = !["table", "outputs"].includes(fitting.rule);
  $("#undo").disabled = !fitting.undoable;
  setList($("#notes"), fitting.notes);
  if (inForce) drawInForce();
  drawMap();
}

export const showInForce = (fresh) => ((inForce = fresh), drawInForce());
export const showFitting = (fresh) => ((fitting = fresh), draw());
export const showSpeechMap = (fresh) => ((speechMap = fresh), drawMap());

$("#ears").append(...[...EARS, "both"].map((ear) =>
  html("button", { "data-ear": ear, onclick: () => ((chosen = ear), draw()) }, ear === "both" ? "both ears" : `${ear} ear`)));
$("#rule").onchange = ({ target }) => send({ type: "rule", rule: target.value, program: fitting.program }).then(draw);
$("#undo").onclick = () => send({ type: "undo" });
$("#save").onclick = () => send({ type: "save" });
$("#together").onchange = draw;
$("#level").onchange = drawMap;

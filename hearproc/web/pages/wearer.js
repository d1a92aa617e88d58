// The wearer's page.

import { limitVolume, setUpMute, setUpPrograms, showValues, widget } from "./controls.js";
import { $, html, setText } from "./dom.js";
import { connect, send } from "./link.js";

let heard;

async function judge(message) {
  const buttons = $("#forms").querySelectorAll("button"), focused = document.activeElement;
  buttons.forEach((button) => (button.disabled = true));
  const { error } = await send({ ...message, comment: $("#comment").value });
  if (!error) $("#comment").value = "";
  setTimeout(() => (buttons.forEach((button) => (button.disabled = false)), focused.focus()), 400);  // against a double tap
}

function showPair() {
  const [first, second] = [$("#first").value, $("#second").value];
  const choice = (text, program, other, equal) => html("button", { onclick: () => judge({ type: "prefer", program, other, equal }) }, text);
  $("#preferences").replaceChildren(
    choice(first.toUpperCase(), first, second, false), choice("Neither", first, second, true), choice(second.toUpperCase(), second, first, false));
}

function setUp({ controls, programs, blind, recorded }) {
  $("#sliders").replaceChildren(...controls.filter(({ kind }) => kind === "slider").map((control) => widget(control, true)));
  setUpPrograms(programs);
  $("#judge").hidden = !blind;
  $("#forms").hidden = !recorded;
  $("#unrecorded").hidden = recorded;
  $("#pair").hidden = programs.length < 3;
  [$("#first"), $("#second")].forEach((select, i) => {
    select.replaceChildren(...programs.map((name) => html("option", { value: name }, name.toUpperCase())));
    select.selectedIndex = i;
    select.onchange = showPair;
  });
  showPair();
}

function follow(values) {
  showValues(values);
  heard = values.program;
  setText($("#question"), `Rate program ${heard.toUpperCase()}, from 0 (very bad) to 10 (very good).`);
}

$("#ratings").append(...Array.from({ length: 11 }, (_, rating) =>
  html("button", { onclick: () => judge({ type: "rate", program: heard, rating }) }, rating)));
setUpMute();
connect({ setup: setUp, values: follow, run: ({ running, volume_limit_db }) => (($("#ended").hidden = running), limitVolume(volume_limit_db)) });

// The wearer's page.

import { lastShown, limitVolume, meetRun, setUpMute, setUpPrograms, showValues, widget } from "./controls.js";
import { $, html, setText } from "./dom.js";
import { connect, send } from "./link.js";

const comments = new Map();  // by the program that was heard while each was written
let heard;

async function judge(message) {
  const buttons = $("#forms").querySelectorAll("button"), focused = document.activeElement;
  buttons.forEach((button) => (button.disabled = true));
  const others = [...comments.keys()].filter((program) => program !== message.program && comments.get(program).trim());
  for (const each of [...others.map((program) => ({ type: "comment", program })), message]) {
    if ((await send({ ...each, comment: comments.get(each.program) ?? "" })).error) break;
    comments.delete(each.program);
  }
  showComment();
  setTimeout(() => (buttons.forEach((button) => (button.disabled = false)), focused.focus()), 400);  // against a double tap
}

function showComment() {
  setText($("#comment-title"), `Comment on program ${heard.toUpperCase()}, if you like`);
  if ($("#comment").value !== (comments.get(heard) ?? "")) $("#comment").value = comments.get(heard) ?? "";
}

function showPair() {
  const [first, second] = [$("#first").value, $("#second").value];
  const choice = (text, program, other, equal) => html("button", { onclick: () => judge({ type: "prefer", program, other, equal }) }, text);
  $("#preferences").replaceChildren(
    choice(`I prefer ${first.toUpperCase()}`, first, second, false),
    choice("No difference", first, second, true),
    choice(`I prefer ${second.toUpperCase()}`, second, first, false),
  );
}

function setUp({ controls, programs, blind, recorded, run_id }) {
  if (meetRun({ run_id, blind })) comments.clear();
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
  showComment();
}

$("#ratings").append(...Array.from({ length: 11 }, (_, rating) =>
  html("button", { onclick: () => judge({ type: "rate", program: heard, rating }) }, rating)));
$("#comment").oninput = ({ target }) => comments.set(heard, target.value);
setUpMute();
const showRun = ({ running, volume_limit_db }) => (($("#ended").hidden = running), limitVolume(volume_limit_db));
connect({ setup: setUp, values: follow, run: showRun }, lastShown);

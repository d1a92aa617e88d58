// The three ways to answer a trial. Each has `clear`, `show(ready)`, and perhaps `key`, which says whether it took one.

import { $, html, setText } from "./dom.js";
import { choose } from "./player.js";

function keypad(send) {
  let typed = "", ready = false;
  const words = { Backspace: "Delete", Enter: "OK" }, classes = { Backspace: "word", Enter: "word primary" };
  const keys = [..."123456789", "Backspace", "0", "Enter"].map((key) =>
    html("button", { value: key, class: classes[key] ?? "", onclick: () => press(key) }, words[key] ?? key));
  $("#keypad").replaceChildren(...keys);

  function press(key) {
    if (key === "Enter") return typed.length === 3 && send(typed);
    typed = key === "Backspace" ? typed.slice(0, -1) : (typed + key).slice(0, 3);
    show(ready);
  }

  function show(now) {
    ready = now;
    [...$("#typed").children].forEach((box, i) => setText(box, typed[i] ?? ""));
    for (const key of keys) key.disabled = !ready || (key.value === "Enter" && typed.length < 3);
  }

  function key({ key, target }) {
    // Enter confirms a whole answer, unless it is on a button that does something else.
    const confirms = key === "Enter" && typed.length === 3 && !target.matches("[value=Backspace], #pause-now");
    const taken = ready && (confirms || /^([0-9]|Backspace)$/.test(key));
    if (taken) press(key);
    return taken;
  }

  return { cue: "Enter the three digits.", clear: () => (typed = ""), show, key };
}

function matrix(send, slots) {
  let chosen = [], ready = false;
  const rows = slots.map((words, slot) => words.map((word, number) =>
    html("button", { value: `${slot}${number}`, onclick: () => ((chosen[slot] = number), show(ready)) }, word)));
  const confirm = html("button", { id: "confirm", class: "primary", onclick: () => send(chosen.join("")) }, "OK");
  const groups = rows.map((row, slot) => html("div", { role: "group", "aria-label": `Word ${slot + 1}` }, ...row));
  $("#matrix").replaceChildren(...groups, confirm);

  function show(now) {
    ready = now;
    rows.forEach((row, slot) => row.forEach((button, number) => {
      button.disabled = !ready;
      button.setAttribute("aria-pressed", chosen[slot] === number);
    }));
    confirm.disabled = !ready || slots.some((_, slot) => chosen[slot] === undefined);
  }

  return { cue: "Choose one word in each group.", clear: () => (chosen = []), show };
}

function pair(send) {
  let heard = 0, both = false, ready = false;
  const players = [...$("#pair").querySelectorAll("[data-hear]")], choices = [...$("#pair").querySelectorAll("[data-prefer]")];
  players.forEach((button, side) => (button.onclick = () => (choose((heard = side)), (both ||= side > 0), show(ready))));
  for (const button of choices) button.onclick = () => send(button.dataset.prefer);

  function show(now) {
    if (!now) heard = 0;  // a sound always starts with A
    ready = now;
    players.forEach((button, side) => ((button.disabled = !ready), button.setAttribute("aria-pressed", ready && side === heard)));
    for (const button of choices) button.disabled = !ready || !both;
  }

  return { cue: "Listen to both, as often as you like.", clear: () => (both = false), show };
}

export function setUpAnswers({ test, slots }, send) {
  for (const each of document.querySelectorAll("[data-test]")) each.hidden = each.dataset.test !== test;
  return { digits: keypad, matrix, preference: pair }[test](send, slots);
}

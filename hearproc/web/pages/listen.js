// The listening test. The server keeps all its state; this page plays what it is given, and sends the keys back.

import { $, html, setText, signed } from "./dom.js";
import { connect, send } from "./link.js";

let test, audio, playing, typed = "", heardStep, startedList, sending = false;

const ask = (type, more = {}) => send({ type, step: test.step, ...more });
const inTrials = () => ["practice", "test"].includes(test.phase);
const paused = () => inTrials() && startedList !== test.list;
const answering = () => inTrials() && heardStep === test.step && !sending;

function stop() {
  playing?.gain.gain.setTargetAtTime(0, audio.currentTime, 0.02);
  playing?.source.stop(audio.currentTime + 0.15);
  playing = null;
}

async function play() {
  audio ??= new AudioContext();
  audio.resume();
  stop();
  const step = test.step, { sound } = await ask("sound");
  if (!sound) return (startedList = null), show();
  const buffer = await audio.decodeAudioData(Uint8Array.from(atob(sound), (character) => character.charCodeAt(0)).buffer);
  if (step !== test.step) return;
  stop();
  const own = (playing = { source: new AudioBufferSourceNode(audio, { buffer }), gain: new GainNode(audio) });
  own.source.connect(own.gain).connect(audio.destination);
  own.source.onended = () => playing === own && ((playing = null), show());
  own.source.start();
  heardStep = step;
  show();
}

// Only the page that was answered goes on to sound, so a second one never plays by itself.
async function reply(type, more) {
  if (sending) return;
  sending = true;
  stop();
  show();
  const { error } = await ask(type, more);
  if (!error && test.notice) await new Promise((resolve) => setTimeout(resolve, 900));
  sending = false;
  show();
  if (!error && test.phase !== "finished" && !paused()) play();
}

function show() {
  // The pause waits for the last answer's feedback.
  const waits = sending && !$("#trial").hidden;
  const section = paused() && !waits ? "pause" : inTrials() ? "trial" : test.phase, appears = $(`#${section}`).hidden;
  for (const each of document.querySelectorAll("section")) each.hidden = each.id !== section;
  const title = test.phase === "practice" ? "Practice" : `List ${test.list} of ${test.lists}`;
  setText($("#pause h2"), title);
  setText($("#trial h2"), title);
  setText($("#start"), test.starts_list ? "Start" : "Go on");
  $("progress").value = test.done ?? 1;
  setText($("#cue"), answering() && !playing ? "Enter the three digits." : "Listen…");
  [...$("#typed").children].forEach((box, i) => setText(box, typed[i] ?? ""));
  for (const key of $("#keypad").children) key.disabled = !answering() || (key.value === "Enter" && typed.length < 3);
  for (const button of document.querySelectorAll("[data-side], #accept")) button.disabled = heardStep !== test.step;
  $("#softer").disabled = test.volume_db <= test.volumes_db[0];
  $("#louder").disabled = test.volume_db >= test.volumes_db[1] || heardStep !== test.step;
  setText($("#volume"), `${signed(test.volume_db)} dB`);
  setText($("#before"), test.last_volume_db === null ? "" : `Before the break it was ${signed(test.last_volume_db)} dB.`);
  setText($("#said"), inTrials() && !sending ? "" : test.notice);
  $("#synthetic").hidden = !test.synthetic;
  if (appears) $(`#${section} .primary:enabled`)?.focus();
}

function press(key) {
  if (key === "Enter") return typed.length === 3 && reply("answer", { digits: typed });
  typed = key === "Backspace" ? typed.slice(0, -1) : (typed + key).slice(0, 3);
  show();
}

const WORDS = { Backspace: "Delete", Enter: "OK" };
$("#keypad").append(...[..."123456789", "Backspace", "0", "Enter"].map((key) =>
  html("button", { value: key, class: { Backspace: "word", Enter: "word primary" }[key] ?? "", onclick: () => press(key) }, WORDS[key] ?? key)));
document.addEventListener("keydown", (event) => {
  const confirms = event.key === "Enter" && typed.length === 3;
  if (!test || !answering() || event.repeat || !(confirms || /^([0-9]|Backspace)$/.test(event.key))) return;
  event.preventDefault();
  press(event.key);
});
$("#sample").onclick = $("#again").onclick = play;
$("#softer").onclick = () => reply("volume", { louder: false });
$("#louder").onclick = () => reply("volume", { louder: true });
$("#accept").onclick = () => reply("level");
$("#start").onclick = () => ((startedList = test.list), show(), play());
for (const button of document.querySelectorAll("[data-side]")) button.onclick = () => reply("side", { side: button.dataset.side });

connect({
  test(fresh) {
    if (fresh.step !== test?.step) {
      typed = "";
      if (!sending) startedList = null;
    }
    test = fresh;
    show();
  },
});

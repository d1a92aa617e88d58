// The listening test. The server keeps all its state; this page plays what it is given, and sends the answers back.

import { setUpAnswers } from "./answers.js";
import { $, setText, signed } from "./dom.js";
import { connect, send } from "./link.js";
import { decode, isPlaying, start, stop, wake, whenBroken } from "./player.js";

const SETTLED_MS = 600;  // a tap so soon after a change of view is the second half of a double tap
const BROKEN = "The sound was interrupted, so that one does not count.";
const page = (sessionStorage.page ??= `${Math.random()}`);
let test, answers, heardStep, startedList, feedback = "", broken = false, sending = false, settledAt = 0, asked = 0;

const ask = (type, more = {}) => send({ type, step: test.step, page, ...more });
const inTrials = () => ["practice", "test"].includes(test.phase);
const paused = () => inTrials() && startedList !== test.list;
const elsewhere = () => !!test.page && test.page !== page && test.phase !== "finished";
const heard = () => heardStep === test.step && !sending;
const settled = (action) => () => performance.now() > settledAt && action();

function pause(interrupted = false) {
  asked++;
  stop();
  [startedList, heardStep, broken] = [null, null, interrupted];
  answers.clear();
  show();
}

async function play() {
  wake();
  stop();
  const step = test.step, mine = ++asked, { sound } = await ask("sound");
  if (!sound) return pause();
  const buffer = await decode(sound);
  if (step !== test.step || mine !== asked) return;
  if (!(await start(buffer, show))) return pause(true);
  [heardStep, broken] = [step, false];
  if (test.phase === "sides") settledAt = performance.now() + SETTLED_MS;
  show();
}

// Only the page that was answered goes on to sound, so a second one never plays by itself.
async function reply(type, more) {
  if (sending) return;
  const practising = test.phase === "practice";
  sending = true;
  stop();
  show();
  const { error } = await ask(type, more);
  sending = false;
  if (!error && practising) feedback = test.notice;
  if (error && test.test === "preference") return pause();
  show();
  if (!error && !feedback && test.phase !== "finished" && !paused()) play();
}

function sectionNow() {
  if (elsewhere()) return "elsewhere";
  return feedback ? "feedback" : paused() ? "pause" : inTrials() ? "trial" : test.phase;
}

function showLevel() {
  const { volume_db: now, last_volume_db: before, volumes_db: [lowest, highest] } = test;
  $("#softer").disabled = now <= lowest;
  $("#louder").disabled = now >= highest || !heard();
  $("#loudest").hidden = now < highest;
  setText($("#volume"), `${signed(now)} dB`);
  const changed = before !== null && before !== now;
  setText($("#before"), changed ? `Before the break it was ${signed(before)} dB. Please set it to that again, unless it is uncomfortable.` : "");
  setText($("#accept"), changed ? "Go on at another level than before" : "It is comfortable");
  setText($("#whose"), test.answered ? `This goes on with the test of ${test.listener}.` : `This is a new test, for ${test.listener}.`);
}

function show() {
  const section = sectionNow(), appears = $(`#${section}`).hidden;
  for (const each of document.querySelectorAll("section")) each.hidden = each.id !== section;
  const title = test.phase === "practice" ? "Practice" : `List ${test.list} of ${test.lists}`;
  setText($("h1"), test.title);
  setText($("#pause h2"), title);
  setText($("#trial h2"), title);
  setText($("#start"), test.starts_list && !broken ? "Start" : "Go on");
  $("progress").value = test.done ?? 1;
  setText($("#cue"), heard() && (!isPlaying() || test.test === "preference") ? answers.cue : "Listen…");
  answers.show(section === "trial" && heard());
  for (const button of document.querySelectorAll("[data-side], #accept")) button.disabled = !heard();
  showLevel();
  setText($("#feedback h2"), feedback);
  setText($("#finished h2"), test.trouble ? "Finished, but something went wrong" : "Finished. Thank you!");
  $("#finished p").hidden = !!test.trouble;
  setText($("#said"), test.trouble || (broken ? BROKEN : inTrials() ? "" : test.notice));
  $("#synthetic").hidden = !test.synthetic;
  if (!appears) return;
  if (section !== "trial") settledAt = performance.now() + SETTLED_MS;
  $(`#${section} .primary:enabled`)?.focus({ preventScroll: true });
  scrollTo(0, 0);
}

document.addEventListener("keydown", (event) => {
  // A held key counts once, on a button too.
  const held = event.repeat && ["Enter", " "].includes(event.key);
  if (held || (!event.repeat && answers?.key?.(event))) event.preventDefault();
});
document.addEventListener("visibilitychange", () => document.hidden && isPlaying() && pause(true));
whenBroken(() => pause(true));
$("#sample").onclick = $("#again").onclick = play;
$("#softer").onclick = () => reply("volume", { louder: false });
$("#louder").onclick = () => reply("volume", { louder: true });
$("#accept").onclick = () => reply("level");
$("#cannot").onclick = settled(() => reply("side", { side: "neither" }));
$("#start").onclick = settled(() => ((startedList = test.list), show(), play()));
$("#next").onclick = settled(() => ((feedback = ""), show(), paused() || play()));
$("#pause-now").onclick = () => pause();
$("#claim").onclick = () => ask("claim");
for (const button of document.querySelectorAll("[data-side]")) button.onclick = settled(() => reply("side", { side: button.dataset.side }));

connect({
  test(fresh) {
    const moved = fresh.step !== test?.step;
    if (JSON.stringify([fresh.test, fresh.slots]) !== JSON.stringify([test?.test, test?.slots])) {
      answers = setUpAnswers(fresh, (digits) => reply("answer", { digits }));
    }
    test = fresh;
    if (moved) answers.clear();
    if ((moved && !sending) || elsewhere()) pause();
    show();
  },
});

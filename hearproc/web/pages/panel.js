// The experimenter's page.

import { lastShown, limitVolume, meetRun, setUpMute, setUpPrograms, showIdle, showValues, widget } from "./controls.js";
import { $, clamp, html, setList, setText, signed } from "./dom.js";
import { showFitting, showInForce, showSpeechMap } from "./fitting.js";
import { showHead } from "./head.js";
import { connect, send } from "./link.js";
import { addColumns } from "./spectrogram.js";

const percent = (share) => `${Math.round(100 * share)}%`;

// Makes a child for each name once, and then only paints it.
function showEach(parent, entries, make, paint) {
  const names = entries.map(([name]) => name);
  if (parent.names !== names.join()) parent.replaceChildren(...names.map(make));
  parent.names = names.join();
  entries.forEach(([, value], i) => paint(parent.children[i], value));
}

const meter = (name) =>
  html("div", { class: "meter" }, html("span", {}, name), html("div", { class: "bar" }, html("div")), html("span", { class: "number" }), html("strong"));

function paintMeter(node, [share, text, problem = ""]) {
  node.children[1].firstChild.style.transform = `scaleX(${clamp(share, 0, 1)})`;
  setText(node.children[2], text);
  setText(node.children[3], problem);
  node.classList.toggle("faulty", !!problem);
}

function showFacts(status) {
  const recording = status.recorded_s === null ? "Time" : status.recording_error ? "Recording stopped at" : "Recording";
  const seconds = Math.floor(status.recorded_s ?? status.duration_s), driver = status.driver_latency_s;
  const facts = {
    Device: `${status.device}, ${status.sample_rate / 1000} kHz`,
    Delay: `${((1000 * status.latency_samples) / status.sample_rate).toFixed(1)} ms + driver${driver ? ` ${(1000 * driver).toFixed(1)} ms` : ""}`,
    Xruns: `${status.xruns}`,
    ...(status.stage_blocks && { "Stage missed": `${status.stage_misses} of ${status.stage_blocks} blocks` }),
    ...(status.stage_reloads && { "Edits taken": `${status.stage_reloads}` }),
    [recording]: `${Math.floor(seconds / 60)}:${`${seconds % 60}`.padStart(2, "0")}`,
    Load: `${percent(status.recent_load)} (worst ${percent(status.load.max)})`,
  };
  showEach($("#facts"), Object.entries(facts), (name) => html("div", {}, html("dt", {}, name), html("dd")), (node, text) => setText(node.lastChild, text));
}

function showFrame(frame) {
  const { status } = frame;
  showFacts(status);
  const levels = Object.entries(status.levels_dbfs).filter(([, level]) => level !== null).map(([name, level]) => [
    name, [1 + level / 80, level < -99 ? "silent" : `${signed(Math.round(level))} dBFS`, status.problems[name]],
  ]);
  showEach($("#meters"), levels, meter, paintMeter);
  $("#remote").hidden = !frame.remote;
  setText($("#remote"), frame.remote ?? "");
  const scene = Object.entries(status.beamformer?.scene ?? {}).map(([name, share]) => [name, [share, percent(share)]]);
  showEach($("#scene"), scene, meter, paintMeter);
  setList($("#alerts"), [...(status.running || status.waiting ? [] : [status.error ?? "The run has ended."]), ...status.alerts]);
  const held = status.held_back_db >= 1 ? ` It holds the sound ${Math.round(status.held_back_db)} dB back.` : "";
  const short = status.refit_short_db ? ` It holds the fitting up to ${Math.round(status.refit_short_db)} dB short.` : "";
  setText($("#guard"), `The level guard lets the volume rise to ${signed(status.volume_limit_db)} dB.${held}${short}`);
  limitVolume(status.volume_limit_db);
  showHead(frame);
  addColumns(frame);
}

function setUp({ controls, programs, blind, run_id, wearer_link, wearer_qr }) {
  meetRun({ run_id, blind });
  const others = controls.filter(({ name }) => name !== "mute"), usual = others.filter((each) => each.usual);
  const fill = (selector, some) => $(selector).replaceChildren(...some.map((each) => widget(each)));
  fill("#sliders", usual.filter(({ kind }) => kind === "slider"));
  fill("#switches", usual.filter(({ kind }) => kind !== "slider"));
  fill("#more", others.filter((each) => !each.usual));
  setUpPrograms(programs);
  showIdle();
  $("#fitting").hidden = blind;
  const code = wearer_qr ? [html("img", { src: wearer_qr, alt: "QR code of the wearer's page" })] : [];
  $("#wearer a").href = wearer_link;
  $("#wearer a").replaceChildren(wearer_link, ...code);
}

setUpMute();
$("#louder").onclick = () => send({ type: "louder" });
const topics = { setup: setUp, values: showValues, idle: showIdle, frame: showFrame };
connect({ ...topics, fitting: showFitting, in_force: showInForce, speech_map: showSpeechMap }, lastShown);

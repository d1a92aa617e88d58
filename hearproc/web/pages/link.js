// The connection to hearproc. Only a mute is kept to be sent later: any other stale command could be a loud one.

import { $, setText } from "./dom.js";

const SILENCE_MS = 3000, STALE_MS = 2000, RETRY_MS = 300, NOTICE_MS = 6000, NOTICE_MS_A_LETTER = 60;
const MUTE = { type: "set", name: "mute", value: 1 };
const NEW_CODE = "hearproc was restarted, so this link has run out. Scan the new QR code, or open the new link. Until then this page does nothing.";
const waiting = new Map(), lostText = $("#lost").textContent;
let socket, clock, lastId = 0, noticeTimer, owesMute = false;

export function notify(text) {
  $("#notice").textContent = text;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => ($("#notice").textContent = ""), Math.max(NOTICE_MS, NOTICE_MS_A_LETTER * text.length));
}

function showLost(lost) {
  $("#lost").hidden = !lost;
  document.body.classList.toggle("lost", lost);
  if (!lost) setText($("#lost"), lostText);
}

// A WebSocket is not told why it was refused, but a plain request is.
async function explainRefusal() {
  const answer = await fetch(location.href, { method: "HEAD", signal: AbortSignal.timeout(SILENCE_MS) }).catch(() => null);
  if (answer?.status === 403) setText($("#lost"), NEW_CODE);
}

// `handlers` has a function for each topic of the news. `shown` gives what a run that is starting should not pass.
export function connect(handlers, shown = () => null) {
  const query = new URLSearchParams(location.search);
  if (shown()) query.set("was", JSON.stringify(shown()));
  const own = (socket = new WebSocket(`ws://${location.host}${location.pathname.replace(/\/$/, "")}/socket?${query}`));
  let watchdog = setTimeout(lose, SILENCE_MS);
  clock = 0;

  function lose() {
    clearTimeout(watchdog);
    own.onclose = own.onmessage = null;
    own.close();
    showLost(true);
    for (const resolve of waiting.values()) resolve({ error: "The connection was lost. A press that had not arrived is dropped." });
    waiting.clear();
    if (query.has("token")) explainRefusal();
    setTimeout(() => connect(handlers, shown), RETRY_MS);
  }

  own.onclose = lose;
  own.onopen = () => owesMute && mute();
  own.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lose, SILENCE_MS);
    showLost(false);
    const { replies, clock: now, ...news } = JSON.parse(data);
    clock = now;
    for (const [topic, value] of Object.entries(news)) handlers[topic](value);
    for (const reply of replies) {
      waiting.get(reply.id)?.(reply);
      waiting.delete(reply.id);
    }
  };
}

// Resolves with the reply, after the news that followed from it. A notice or an error is shown.
export async function send(message) {
  const reply = await new Promise((resolve) => {
    if (socket.readyState !== WebSocket.OPEN) return resolve({ error: "There is no connection. Nothing was changed." });
    waiting.set(++lastId, resolve);
    socket.send(JSON.stringify({ ...message, id: lastId, clock }));
  });
  if (reply.error || reply.notice) notify(reply.error || reply.notice);
  return reply;
}

export async function mute() {
  owesMute = true;
  if ("id" in (await send(MUTE))) owesMute = false;
  else notify("There is no connection. It will be muted as soon as there is one.");
}

// For a drag: one message is on its way at a time, and only the latest follows it.
export function latestOnly(whenIdle) {
  let next, busy = false;
  const sender = async (message) => {
    next = message;
    if (busy) return;
    busy = true;
    while (next) {
      const going = next;
      next = null;
      const sentAt = performance.now();
      const [{ error }] = await Promise.all([send(going), new Promise((resolve) => setTimeout(resolve, 40))]);
      if (next && (error || performance.now() - sentAt > STALE_MS)) {
        next = null;  // it has waited as long as that one
        if (!error) notify("The connection was slow, so the rest of that change was dropped.");
      }
    }
    busy = false;
    whenIdle();
  };
  sender.busy = () => busy;
  return sender;
}

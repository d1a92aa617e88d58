// The connection to hearproc. Nothing is kept to be sent later: a stale command could be a loud one.

import { $ } from "./dom.js";

const SILENCE_MS = 3000, RETRY_MS = 700, NOTICE_MS = 6000;
const waiting = new Map();
let socket, lastId = 0, noticeTimer;

export function notify(text) {
  $("#notice").textContent = text;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => ($("#notice").textContent = ""), NOTICE_MS);
}

function showLost(lost) {
  $("#lost").hidden = !lost;
  document.body.classList.toggle("lost", lost);
}

// `handlers` has a function for each topic of the news.
export function connect(handlers) {
  const own = (socket = new WebSocket(`ws://${location.host}${location.pathname.replace(/\/$/, "")}/socket${location.search}`));
  let watchdog = setTimeout(lose, SILENCE_MS);

  function lose() {
    clearTimeout(watchdog);
    own.onclose = own.onmessage = null;
    own.close();
    showLost(true);
    for (const resolve of waiting.values()) resolve({ error: "The connection was lost." });
    waiting.clear();
    setTimeout(() => connect(handlers), RETRY_MS);
  }

  own.onclose = lose;
  own.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lose, SILENCE_MS);
    showLost(false);
    const { replies, ...news } = JSON.parse(data);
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
    socket.send(JSON.stringify({ ...message, id: lastId }));
  });
  if (reply.error || reply.notice) notify(reply.error || reply.notice);
  return reply;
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
      await Promise.all([send(going), new Promise((resolve) => setTimeout(resolve, 40))]);
    }
    busy = false;
    whenIdle();
  };
  sender.busy = () => busy;
  return sender;
}

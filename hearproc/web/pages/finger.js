// A range input jumps to wherever a finger lands, even one that only scrolls. Here a finger moves it only by sliding sideways.

const INTENT_PX = 12, AFTER_MS = 600;

// `slide` gets each new place. Returns a function that says whether an `input` event is a finger's doing.
export function slideByFinger(input, slide) {
  let start, liftedAt = -Infinity;
  const listen = (kind, handler) => input.addEventListener(kind, handler, { passive: true });
  listen("pointerdown", ({ pointerType, clientX, clientY }) => {
    start = pointerType === "mouse" ? null : { x: clientX, y: clientY, place: +input.value, sliding: false };
    liftedAt = start ? Infinity : -Infinity;
  });
  listen("pointermove", ({ clientX, clientY }) => {
    if (!start) return;
    const across = clientX - start.x;
    start.sliding ||= Math.abs(across) > Math.max(INTENT_PX, 2 * Math.abs(clientY - start.y));
    const steps = Math.round((across / input.clientWidth) * ((input.max - input.min) / input.step));
    if (start.sliding) slide(start.place + steps * input.step);
  });
  listen("pointercancel", () => (start = null));
  for (const kind of ["pointerup", "touchend", "touchcancel"]) {
    listen(kind, () => ((start = null), (liftedAt = Math.min(liftedAt, performance.now()))));
  }
  listen("wheel", () => input.blur());
  return () => performance.now() < liftedAt + AFTER_MS;
}

// The head from above, with the likelihood of each direction and the talker's.

import { $, setText, signed, svg } from "./dom.js";

const RING = 78;
const at = (degrees, radius) => [radius * Math.sin((degrees * Math.PI) / 180), -radius * Math.cos((degrees * Math.PI) / 180)];
const wedges = svg("path", { class: "likely", opacity: 0.35 }), talker = svg("circle", { class: "talker", cy: -RING, r: 9 });
const STEERING = { "in front": "Automatic steering", looking: "With a look direction", following: "Calibrated" };

$("#head").append(
  svg("circle", { class: "grid", r: RING }),
  wedges,
  svg("path", { class: "head", d: "M-7 -22L0 -34L7 -22M-23 -7a6 8 0 0 0 0 14M23 -7a6 8 0 0 1 0 14" }),
  svg("circle", { class: "head", r: 24 }),
  ...[[0, "0° ahead"], [90, "+90°"], [180, "180°"], [-90, "−90°"]].map(([degrees, label]) => {
    const [x, y] = at(degrees, RING + 17);
    return svg("text", { x, y: y + 4 }, label);
  }),
  talker,
);

export function showHead({ status: { beamformer }, directions_deg, direction_probabilities }) {
  const direction = beamformer?.direction_deg ?? null, talking = direction !== null && beamformer.scene.focus > 0.5;
  const paths = (direction === null ? [] : (direction_probabilities ?? [])).map((probability, i) => {
    const radius = 24 + (RING - 24) * Math.sqrt(probability);
    return `M0 0L${at(directions_deg[i] - 7, radius)}L${at(directions_deg[i] + 7, radius)}Z`;
  });
  wedges.setAttribute("d", paths.join(""));
  talker.setAttribute("visibility", talking ? "visible" : "hidden");
  talker.setAttribute("transform", `rotate(${direction ?? 0})`);
  const heard = talking ? `the talker is at ${signed(Math.round(direction))}°.` : "nobody talks, so the surroundings pass.";
  const steering = direction === null ? "This program tracks no direction." : `${STEERING[beamformer.attention]}: ${heard}`;
  setText($("#steering"), beamformer ? steering : "Hidden, because the run is blinded.");
}

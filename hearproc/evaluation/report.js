const player = document.querySelector("audio");
const motion = JSON.parse(document.getElementById("motion").textContent);
let pending = null; // where to go on from, while another sound loads

function choose(choice) {
  pending ??= { time: player.currentTime, playing: !player.paused };
  player.src = choice.dataset.sound;
}

player.addEventListener("loadedmetadata", () => {
  if (!pending) return;
  const { time, playing } = pending;
  pending = null;
  player.currentTime = time;
  if (playing) player.play().catch(() => {}); // a further switch interrupts it
});

const choices = [...document.querySelectorAll("input[data-sound]")];
choices.forEach((choice) => choice.addEventListener("change", () => choose(choice)));
choose(choices.find((choice) => choice.checked));
addEventListener("keydown", (event) => {
  if (!event.ctrlKey && !event.altKey && !event.metaKey) choices[event.key - 1]?.click();
});

function draw() {
  const time = pending?.time ?? player.currentTime;
  const at = (values, step) => values[Math.min(Math.floor(time / step), values.length - 1)];
  const direction = at(motion.directions_deg, motion.step_s);
  const beam = document.getElementById("beam");
  document.getElementById("head").setAttribute("transform", `rotate(${at(motion.yaw_deg, 0.01) ?? 0})`);
  beam.setAttribute("transform", `rotate(${direction ?? 0})`);
  beam.setAttribute("visibility", direction === undefined ? "hidden" : "visible");
  for (const talker of document.querySelectorAll("[data-times]")) {
    const times = talker.dataset.times.split(" ").map(Number);
    talker.classList.toggle("speaking", times.some((start, i) => i % 2 == 0 && start <= time && time < times[i + 1]));
  }
}

if (document.getElementById("plan")) setInterval(draw, 40);

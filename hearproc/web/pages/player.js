// Plays a listening test's sounds, and tells when one could not be played to its end.

const SWITCH_S = 0.01, STOP_S = 0.02;
let audio, playing, wakeLock, onBroken;

// Call from a tap: a phone lets a page make sound, and keep its screen on, only then.
export function wake() {
  if (navigator.audioSession) navigator.audioSession.type = "playback";  // or iOS obeys the silent switch
  if (!audio) {
    audio = new AudioContext();
    audio.onstatechange = () => audio.state !== "running" && playing && (stop(), onBroken());
  }
  audio.resume();
  if (!wakeLock || wakeLock.released) navigator.wakeLock?.request("screen").then((lock) => (wakeLock = lock), () => {});
}

export const whenBroken = (handler) => (onBroken = handler);
export const isPlaying = () => !!playing;
export const decode = (base64) => audio.decodeAudioData(Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer);

export function stop() {
  for (const gain of playing?.gains ?? []) gain.gain.setTargetAtTime(0, audio.currentTime, STOP_S);
  playing?.source.stop(audio.currentTime + 7 * STOP_S);
  playing = null;
}

// Returns whether it could start. Four channels are two sounds in step, which loop, and of which `choose` picks one.
export async function start(buffer, onEnded) {
  await Promise.race([audio.resume(), new Promise((resolve) => setTimeout(resolve, 1000))]);
  stop();
  if (audio.state !== "running") return false;
  const pairs = buffer.numberOfChannels / 2, source = new AudioBufferSourceNode(audio, { buffer, loop: pairs > 1 });
  const splitter = source.connect(new ChannelSplitterNode(audio, { numberOfOutputs: 2 * pairs }));
  const gains = Array.from({ length: pairs }, (_, pair) => {
    const merger = new ChannelMergerNode(audio, { numberOfInputs: 2 }), gain = new GainNode(audio, { gain: +!pair });
    for (const ear of [0, 1]) splitter.connect(merger, 2 * pair + ear, ear);
    merger.connect(gain).connect(audio.destination);
    return gain;
  });
  const own = (playing = { source, gains });
  source.onended = () => playing === own && ((playing = null), onEnded());
  source.start();
  return true;
}

export const choose = (pair) => playing?.gains.forEach((gain, each) => gain.gain.setTargetAtTime(+(each === pair), audio.currentTime, SWITCH_S));

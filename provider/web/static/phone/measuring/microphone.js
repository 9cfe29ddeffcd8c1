// The microphone, with voice processing off, as one level a second.

import { Problem, PROBLEMS } from "../wording.js";
import { t } from "../words.js";

// The node's default: a sine at -26 dBFS is 94 dB. The provider learns each phone's own offset.
const FULL_SCALE_DB = 123.01;
const LOWEST_LEVEL_DB = 10;
// The weighting is inside the class 1 limits from this rate up.
const LOWEST_RATE_HZ = 44100;
const PROCESSING = ["echoCancellation", "autoGainControl", "noiseSuppression"];

export const WORKLET = "/static/phone/level-worklet.js";

export class Microphone {
  // A browser only lets audio start from a tap, so this is made before anything is awaited.
  #context = new AudioContext();
  #track = null;
  #source = null;
  #identity = null;
  #inputs = Infinity;
  #hasNewInput = false;
  #listening = new AbortController();
  processed = false;

  get ended() {
    return this.#track?.readyState === "ended";
  }

  /** A phone may switch to a headset without telling the track, so any new input counts too. */
  get changed() {
    return this.#hasNewInput || (this.#identity !== null && identityOf(this.#track) !== this.#identity);
  }

  /** `onLevel` gets each second's level in dB, or null for a muted second. */
  async open(onLevel) {
    const stream = await askForMicrophone();
    [this.#track] = stream.getAudioTracks();
    const settings = this.#track.getSettings();
    this.processed = PROCESSING.some((name) => settings[name]);
    const rateHz = Math.min(this.#context.sampleRate, settings.sampleRate || Infinity);
    if (rateHz < LOWEST_RATE_HZ) throw new Problem(t("problem.sampleRate", { rate: String(rateHz) }));

    await this.#context.audioWorklet.addModule(WORKLET).catch(() => {
      throw new Problem(PROBLEMS.noServer);
    });
    const meter = new AudioWorkletNode(this.#context, "level-meter");
    meter.port.onmessage = ({ data }) => {
      const heard = data !== null && data + FULL_SCALE_DB >= LOWEST_LEVEL_DB;
      onLevel(heard ? data + FULL_SCALE_DB : null);
    };
    this.#source = this.#context.createMediaStreamSource(stream);
    // The meter's output is silence, but some browsers only run what leads to the speaker.
    this.#source.connect(meter).connect(this.#context.destination);
    this.resume();
    this.#identity = identityOf(this.#track);
    await this.#countInputs();
    navigator.mediaDevices.addEventListener("devicechange", () => this.#countInputs(), { signal: this.#listening.signal });
  }

  async #countInputs() {
    const devices = await navigator.mediaDevices.enumerateDevices().catch(() => null);
    if (!devices) return;
    const inputs = devices.filter(({ kind }) => kind === "audioinput").length;
    this.#hasNewInput ||= inputs > this.#inputs;
    this.#inputs = inputs;
  }

  /** iOS suspends audio when the screen locks or a call comes. */
  resume() {
    this.#context.resume().catch(() => {});
  }

  close() {
    this.#listening.abort();
    this.#track?.stop();
    this.#source?.disconnect();
    this.#context.close().catch(() => {});
  }
}

function identityOf(track) {
  const { deviceId, sampleRate } = track.getSettings();
  return JSON.stringify([deviceId, sampleRate]);
}

async function askForMicrophone() {
  const audio = { channelCount: 1, ...Object.fromEntries(PROCESSING.map((name) => [name, false])) };
  try {
    return await navigator.mediaDevices.getUserMedia({ audio });
  } catch (error) {
    const denied = ["NotAllowedError", "SecurityError"].includes(error.name);
    throw new Problem(denied ? PROBLEMS.microphoneDenied : PROBLEMS.microphoneLost);
  }
}

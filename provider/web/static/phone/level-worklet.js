// Runs on the audio thread, and is the only code that sees samples.
// Each second it posts the A-weighted level relative to an RMS of 1, or null if it was muted.

import { AWeighting } from "./weighting.js";

// A live microphone always hisses, so this long a run of exact zeros means that it was off.
const MUTED_AFTER_S = 0.25;
const NO_INPUT = new Float32Array(128);

class LevelMeter extends AudioWorkletProcessor {
  #weighting = new AWeighting(sampleRate);
  #energy = 0;
  #samples = 0;
  #zeros = 0;
  #muted = false;

  process([channels]) {
    for (const sample of channels[0] ?? NO_INPUT) {
      this.#energy += this.#weighting.next(sample) ** 2;
      this.#zeros = sample === 0 ? this.#zeros + 1 : 0;
      this.#muted ||= this.#zeros > MUTED_AFTER_S * sampleRate;
      if (++this.#samples >= sampleRate) {
        this.port.postMessage(this.#muted ? null : 10 * Math.log10(this.#energy / this.#samples));
        this.#energy = this.#samples = 0;
        this.#muted = false;
      }
    }
    return true;
  }
}

registerProcessor("level-meter", LevelMeter);

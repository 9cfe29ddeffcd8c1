// The A-weighting of IEC 61672-1, by the bilinear transform, in three second-order sections.

const SECTIONS = [
  { polesHz: [20.598997, 20.598997], zero: 1 },
  { polesHz: [107.652649, 737.862231], zero: 1 },
  { polesHz: [12194.217148, 12194.217148], zero: -1 },
];
const UNIT_GAIN_HZ = 1000;

export class AWeighting {
  #sections;
  #gain = 1;

  constructor(rateHz) {
    const cosine = Math.cos((2 * Math.PI * UNIT_GAIN_HZ) / rateHz);
    const distanceTo = (root) => Math.sqrt(1 - 2 * root * cosine + root * root);
    this.#sections = SECTIONS.map(({ polesHz, zero }) => {
      const [p, q] = polesHz.map((hz) => (rateHz - Math.PI * hz) / (rateHz + Math.PI * hz));
      this.#gain *= (distanceTo(p) * distanceTo(q)) / distanceTo(zero) ** 2;
      return { b1: -2 * zero, a1: -(p + q), a2: p * q, first: 0, second: 0 };
    });
  }

  next(sample) {
    let value = sample * this.#gain;
    for (const section of this.#sections) {
      const output = value + section.first;
      section.first = section.b1 * value - section.a1 * output + section.second;
      section.second = value - section.a2 * output;
      value = output;
    }
    return value;
  }
}

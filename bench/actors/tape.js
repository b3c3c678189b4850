import { ByteWriter } from '../../dist/wire/bytes.js';

/** Jobs packed end to end beforehand, so that a message of any size costs the feeder one copy. */
export class Tape {
  /** `write(out, job, index)` packs one job. */
  constructor(jobs, write) {
    const out = new ByteWriter();
    this.edges = new Uint32Array(jobs.length + 1);
    jobs.forEach((job, index) => {
      write(out, job, index);
      this.edges[index + 1] = out.length;
    });
    this.bytes = out.take();
  }

  /** Jobs `from` up to `to`, after `header`, in memory that can be transferred. */
  cut(from, to, header = []) {
    const jobs = this.bytes.subarray(this.edges[from], this.edges[to]);
    const copy = Buffer.allocUnsafeSlow(header.length + jobs.length);
    copy.set(header);
    copy.set(jobs, header.length);
    return copy;
  }
}

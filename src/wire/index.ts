/** `troupemq/wire`: the frames and messages of the runner protocol, for writing runners and tools. */
export { FrameDecoder, LineDecoder, MAX_FRAME_BYTES, encodeFrame } from './frames.js';
export { MAX_JSON_DEPTH } from './json.js';
export { parseFromRunner, parseOutcome, parseToRunner } from './rrq.js';
export type {
  Cancel,
  Enqueue,
  Hello,
  MessageFromRunner,
  MessageToRunner,
  Request,
  Response,
  RunnerOutcome,
} from './rrq.js';

import { Interest, type Outlet } from '../../observe/outlet.js';
import { packAcks } from '../../wire/acks.js';
import { ByteWriter } from '../../wire/bytes.js';
import type { Completions } from '../messages.js';
import type { HeldJob } from './held.js';

const news = new ByteWriter();

/** Packs completed jobs for the acker, with what a `completed` listener is told of them. */
export function packCompletions(jobs: HeldJob[], outlet: Outlet): Completions {
  const parcel = packAcks(jobs);
  if (!outlet.wants(Interest.completed)) return parcel;
  for (const { record, outcome } of jobs) {
    record!.writeIdentity(news);
    news.u32(record!.attempts + 1).bytes(4, outcome!.detail);
  }
  return { ...parcel, news: news.take() };
}

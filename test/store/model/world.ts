import { QueueStore } from '../../../dist/store/queue-store.js';
import { Holder } from '../../support/holder.js';
import { Model } from './model.js';
import { QueueModel } from './queue-model.js';

/** One queue in Redis beside its model. Each of its `groups` is what a step acts on. */
export class World {
  model = new QueueModel();
  groups = [];
  /** For payloads, results and names that differ from all before. */
  nextValue = 0;

  constructor(
    readonly client,
    readonly connection,
    readonly store,
  ) {
    this.queue = client.queue(store.queue);
    this.enter('default');
  }

  enter(name) {
    const store = QueueStore.of(this.store.prefix, this.store.queue, name);
    const model = new Model(this.model);
    this.model.groups.set(name, model);
    this.groups.push({
      world: this,
      name,
      model,
      queue: this.client.queue(store.queue, { group: name }),
      holders: [0, 1, 2].map(() => new Holder(this.connection, store)),
      delivered: [],
    });
  }

  leave(name) {
    this.model.groups.delete(name);
    this.groups = this.groups.filter((group) => group.name !== name);
  }
}

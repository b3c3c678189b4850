import type { PackedArguments } from '../wire/resp.js';
import { Command } from './ioredis.js';

/** A command whose last arguments are already in Redis's wire format. Its reply keeps its bytes. */
export class PackedCommand extends Command {
  constructor(
    name: string,
    leading: (string | number | Buffer)[],
    private readonly packed: PackedArguments[],
  ) {
    super(name, leading, { replyEncoding: null });
  }

  override toWritable(socket: object): string | Buffer {
    const plain = super.toWritable(socket);
    if (this.packed.length === 0) return plain;
    const head = typeof plain === 'string' ? Buffer.from(plain) : plain;
    const count = this.packed.reduce((sum, part) => sum + part.count, this.args.length + 1);
    // The command's first line is its number of arguments.
    const rest = head.subarray(head.indexOf('\r\n'));
    return Buffer.concat([
      Buffer.from(`*${count}`),
      rest,
      ...this.packed.map(({ bytes }) => bytes),
    ]);
  }
}

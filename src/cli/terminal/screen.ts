import { oneLine } from './output.js';
import { clip } from './table.js';

const ENTER = '\x1b[?1049h\x1b[?25l';
const LEAVE = '\x1b[?25h\x1b[?1049l';
const HOME = '\x1b[H';
const ERASE_LINE = '\x1b[2K';
const ERASE_BELOW = '\x1b[J';
/** `q`, Ctrl-C and Ctrl-D, which raw mode delivers as keys. */
const QUIT_KEYS = ['q', '\x03', '\x04'];

/** The terminal's second screen, which is drawn over and over and leaves no trace. */
export class Screen {
  private text = '';

  constructor(private readonly onQuit: () => void) {
    const { stdin, stdout } = process;
    stdout.on('resize', this.paint).write(ENTER);
    process.on('exit', this.close);
    if (stdin.isTTY) stdin.setRawMode(true).on('data', this.onKeys).resume();
  }

  draw(text: string): void {
    this.text = text;
    this.paint();
  }

  readonly close = (): void => {
    const { stdin, stdout } = process;
    if (stdin.isTTY) stdin.off('data', this.onKeys).setRawMode(false).pause();
    process.off('exit', this.close);
    stdout.off('resize', this.paint).write(LEAVE);
  };

  private readonly onKeys = (keys: Buffer): void => {
    if (QUIT_KEYS.some((key) => keys.includes(key))) this.onQuit();
  };

  private readonly paint = (): void => {
    const rows = Math.max(2, process.stdout.rows || 24);
    const columns = process.stdout.columns || 80;
    const lines = this.text.split('\n');
    if (lines.length > rows) {
      lines.splice(rows - 1, Infinity, `… ${lines.length - rows + 1} more lines`);
    }
    // A line that filled the last column would lose it to the erasing.
    const drawn = lines.map((line) => ERASE_LINE + clip(oneLine(line), columns - 1));
    process.stdout.write(HOME + drawn.join('\r\n') + ERASE_BELOW);
  };
}

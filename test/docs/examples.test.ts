import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { outputOf, project, ROOT, tool } from '../package/project.js';

/** The code blocks that open with a file's name, and the `text` block that shows what they print. */
function exampleIn(page: string) {
  const markdown = readFileSync(join(ROOT, page), 'utf8');
  const blocks = markdown.matchAll(/^```[jt]s\n(\/\/ (\w+\.[cm]?[jt]s)\b.*?)^```/gms);
  return {
    files: Object.fromEntries([...blocks].map(([, code, name]) => [name, code])),
    printed: /^```text\n(.*?)^```/ms.exec(markdown)![1],
  };
}

describe('the example', () => {
  it('in the README prints what it says, in a project fresh from npm init', async () => {
    const { files, printed } = exampleIn('README.md');
    const output = await outputOf(project(files, 'commonjs').node(['main.mjs']));
    const [logged, ...rest] = output.split('\n');
    expect(logged).toContain('Using the embedded Redis');
    expect(rest.join('\n')).toBe(printed);
  });

  it('in the guide to handlers prints what it says', async () => {
    const { files, printed } = exampleIn('docs/handlers.md');
    expect(await outputOf(project(files).node([tool('tsx/dist/cli.mjs'), 'main.ts']))).toBe(
      printed,
    );
  });
});

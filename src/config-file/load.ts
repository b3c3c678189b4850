import { resolve } from 'node:path';
import { ConfigError } from '../errors.js';
import { importModule, locateModule } from '../handlers/load-module.js';
import { check } from '../options/check.js';
import { runtimeRule, type RuntimeConfig } from '../runtime/config.js';

export interface LoadConfigOptions {
  file?: string;
}

export interface LoadedConfig {
  /** Ready for `startRuntime`. */
  config: RuntimeConfig;
  /** The absolute path of the file that was read, if there is one. */
  file: string | undefined;
  /** What was read and is not acted on. */
  warnings: string[];
}

export async function loadConfig(options: LoadConfigOptions = {}): Promise<LoadedConfig> {
  const prefix = process.env.TROUPE_PREFIX?.trim();
  const file = options.file && resolve(options.file);
  let given: unknown = {};
  try {
    if (file) given = ((await importModule(locateModule(file))) as { default: unknown }).default;
  } catch (error) {
    throw new ConfigError(file!, (error as Error).message);
  }
  const config = { ...check(runtimeRule, given, ''), ...(prefix && { prefix }) };
  return { config, file, warnings: [] };
}

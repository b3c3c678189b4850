import type * as IoRedis from 'ioredis';
import { requirePackage } from '../commonjs.js';

export const { Cluster, Command, Redis } = requirePackage('ioredis') as typeof IoRedis;
export type Cluster = IoRedis.Cluster;
export type Command = IoRedis.Command;
export type Redis = IoRedis.Redis;

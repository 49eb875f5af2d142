import type { Shard } from './shard.js';

export type ShardApi = Pick<Shard, keyof Shard>;

export interface WorkerSetup {
  readonly index: number;
  readonly io: 'batch' | 'portable';
  readonly logLevel: string;
}

export interface Call {
  readonly id: number;
  readonly method: keyof ShardApi;
  readonly argument: unknown;
}

export type WorkerMessage =
  | { readonly line: string }
  | { readonly id: number; readonly result: unknown }
  | { readonly id: number; readonly failure: string; readonly exitCode: number };

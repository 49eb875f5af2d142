/** What `/status` answers. Counts run from the daemon's start. */
export interface Status {
  readonly version: string;
  readonly io: string;
  readonly ready: boolean;
  readonly uptimeSeconds: number;
  readonly bucketsMs: readonly number[];
  readonly routes: RouteStatus[];
}

export interface RouteStatus {
  readonly name: string;
  readonly listeners: string[];
  readonly received: number;
  readonly forwarded: number;
  readonly reordered: number;
  readonly lost: number;
  readonly expected: number;
  readonly dropped: { readonly late: number } & Record<string, number>;
  readonly kernelDropped: number;
  readonly heldDatagrams: number;
  readonly streams: number;
  /** 0 is no limit. */
  readonly timeoutMs: number;
  /** One count for each bucket, and one for what lies above the last. */
  readonly reorderDelay: number[];
  readonly outputs: OutputStatus[];
}

export interface OutputStatus {
  readonly label: string;
  readonly up: boolean;
  readonly sent: number;
  readonly dropped: number;
  readonly queuedDatagrams: number;
  readonly queuedBytes: number;
  readonly queueLimitBytes: number;
}

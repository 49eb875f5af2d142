import type { EndReason, GapReason } from '../order/handler.js';
import type { Seq } from '../order/seq.js';

/** What an output with `encoding=json` or `encoding=msgpack` carries. */
export type Envelope = { route: string; timeUs: number } & (
  | { type: 'data'; stream?: string; seq?: Seq; source: string; heldUs: number; late?: true; payload: Buffer }
  | { type: 'dropped'; reason: string; stream?: string; seq?: Seq; detail?: string; source: string; payload: Buffer }
  | { type: 'gap'; stream: string; seq: Seq; count: Seq; reason: GapReason }
  | { type: 'reset'; stream: string; seq: Seq }
  | { type: 'end'; stream: string; reason: EndReason }
  | { type: 'heartbeat' }
  | { type: 'missed'; count: number }
  | { type: 'resend'; count: number }
);

import type { RepairMethod } from '../net/datagram.js';

export class RepairStats {
  /** Datagrams that were forwarded thanks to each method. */
  readonly repaired: Record<RepairMethod, number> = { resend: 0, fec: 0 };
  /** Numbers asked for, once for each time. */
  requests: number = 0;
  /** What came that was not data. `unused` is RTX that answers no request, or a probe. */
  readonly packets: Record<'rtcp' | 'fec' | 'unused' | 'malformed', number> = {
    rtcp: 0,
    fec: 0,
    unused: 0,
    malformed: 0,
  };
  /** The latest estimate of any sender; 0 before the first repair. */
  roundTripMs: number = 0;
}

// Every fixed number by which a stream guesses what its sender is doing. The settings are in rules.ts.

/** One datagram may be a stray, and two a stray and its neighbour. Three that agree are a sender. */
export const ENOUGH_DATAGRAMS = 3;

/**
 * One side is clearly ahead when it has this many times the other's datagrams. Two senders of the same pace,
 * or a path that lags, stay near one to one, and must not take the stream from each other.
 */
export const CLEAR_LEAD = 2;

/** However slow a stream is, loss and disorder of this many numbers are ordinary and raise no suspicion. */
export const ORDINARY_NUMBERS = 32;

/** More datagrams than this beyond a gap are the stream itself. It also bounds the walk that looks for strays. */
export const MAX_STRAYS_TOGETHER = 8;

/** A stream has paused after this share of its timeout: the timeout is set above the jitter, usually well above. */
export const PAUSE_IN_TIMEOUTS = 0.5;

/** A pause is an outage if this many datagrams are overdue. Fewer in a row are lost every day. */
export const OUTAGE_IN_INTERVALS = 4;

/** A replay may lack this share of a short run at its start, and again at its end: the network loses some. */
export const REPLAY_MAY_LACK = 0.25;

/** A sender repeats by habit if there is a copy for every other datagram. Networks copy far fewer. */
export const HABITUAL_COPIES = 0.5;

/** A restart, stragglers and a stray or two can be open at once. Each candidate costs time for every datagram. */
export const MAX_CANDIDATES = 4;

/** Enough for a path that lags by a few short loops. Each former run costs time for every datagram. */
export const MAX_FORMER_RUNS = 8;

/** A path that has brought nothing of a former run for this long is down, not slow. */
export const MAX_PATH_LAG_MS = 30_000;

// npm run soak -- [MILLIONS]: a long run with failing consumers, reloads and stream churn, then a flood of streams.
import { soakChurn } from './soak/churn.js';
import { soakFlood } from './soak/flood.js';

const TIME_LIMIT_MS = 3_600_000;

setTimeout(() => {
  throw new Error('the soak ran out of time');
}, TIME_LIMIT_MS).unref();

await soakChurn(Number(process.argv[2] ?? 50) * 1e6);
await soakFlood(1_000_000);
process.exit(0);

// The ordering tests alone, without a build: for mutation testing.
import { defineConfig } from 'vitest/config';

export default defineConfig({ test: { include: ['test/order/*.test.ts'], testTimeout: 60_000 } });

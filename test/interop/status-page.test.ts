import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { ANY_PORT, BIN, launch, ROOT, scratchFile, startDaemon, until } from '../support/daemon.js';
import { json, sender, tcpConsumer } from '../support/peers.js';
import { run } from './support/tools.js';

const MARKUP = `<img src=x onerror="document.title='owned'"><script>alert(1)</script>${'W'.repeat(50)}`;
const screenshot = (page, name) =>
  page.screenshot({ path: join(ROOT, `build/screenshots/${name}.png`), fullPage: true });

test('the page shows a live daemon, light and dark, on a desk and a phone', async () => {
  const to = [(await tcpConsumer()).url, 'tcp-listen://127.0.0.1:0?queue=8MiB'];
  const routes = { telemetry: { listen: ANY_PORT, to, streamField: 'stream', timeout: '50ms' } };
  const daemon = await startDaemon(['--config', scratchFile('reseq.json', JSON.stringify({ routes }))]);
  const traffic = '--count 120000 --rate 2000 --streams 4 --jitter 30ms --loss 0.3% --duplicate 0.5%'.split(' ');
  launch(process.execPath, [BIN, 'send', '--to', daemon.ready.listeners[0], ...traffic]);

  const args = [
    '--disable-gpu',
    '--disable-quic',
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
  ];
  const browser = await chromium.launch({ executablePath: run('which', ['chromium']).trim(), args });
  onTestFinished(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1060, height: 600 } });
  const origins = new Set();
  const complaints = [];
  page.on('request', (request) => origins.add(new URL(request.url()).origin));
  page.on('console', (message) => complaints.push(message.text())).on('pageerror', (error) => complaints.push(error));
  const { origin } = new URL(daemon.ready.metrics);
  const shows = (selector, pattern) =>
    until(async () => expect(await page.locator(selector).innerText()).toMatch(pattern));
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);

  await page.goto(origin);
  await shows('.tiles', /In\n[\d,]{3,}\/s/);
  await shows('.columns table', /\sup\s[\s\S]*\sdown\s/);
  expect(await page.locator('text.timeout').textContent()).toBe('timeout 50 ms');
  await screenshot(page, 'light');
  const light = await background();

  const send = await sender(daemon.port);
  await send(json(0, { stream: MARKUP }), json(900, { stream: MARKUP }));
  await shows('#streams tbody tr:first-child', /899/);
  await send(json(1, { stream: MARKUP }));
  await shows('.verdict', /came too late/);
  expect(await page.locator('#streams').innerText()).toContain(MARKUP);
  expect([await page.locator('main img, main script').count(), await page.title()]).toEqual([0, 'reseq']);

  await page.emulateMedia({ colorScheme: 'dark' });
  await page.setViewportSize({ width: 360, height: 700 });
  await screenshot(page, 'dark-phone');
  expect(await background()).not.toBe(light);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);

  await page.selectOption('select', 'received');
  await shows('#streams tbody tr:last-child', /onerror/);
  expect([[...origins], complaints]).toEqual([[origin], []]);
  await daemon.stop('SIGKILL');
  await shows('#state', /no answer/);
});

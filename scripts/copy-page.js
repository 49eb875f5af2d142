// tsc leaves the status page's other files behind.
import { copyFileSync } from 'node:fs';

for (const name of ['index.html', 'style.css']) copyFileSync(`src/page/${name}`, `dist/page/${name}`);

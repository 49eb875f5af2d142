// Builds the package after `npm ci`, before `npm pack`, and when it is installed from a git URL.
//
// To build a git URL, npm runs a second `npm install` in a temporary clone. Under `--global` that one is global too,
// which is a fault of npm's. It leaves the build tools out. It also replaces the folder that the first npm is filling
// with a link to the clone, which is about to be deleted. This script makes up for both.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, lstatSync, mkdirSync, realpathSync, rmSync } from 'node:fs';
import { join } from 'node:path';

const { env } = process;

function npm(cwd, ...words) {
  const local = ['--global=false', '--location=project', `--prefix=${cwd}`];
  execFileSync(process.execPath, [env.npm_execpath, ...words, ...local], { cwd, stdio: 'inherit' });
}

function restoreGlobalFolder(clone) {
  const folder = join(env.npm_config_global_prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules/reseq');
  if (!lstatSync(folder, { throwIfNoEntry: false })?.isSymbolicLink() || realpathSync(folder) !== clone) return;
  rmSync(folder);
  mkdirSync(folder);
  for (const name of ['package.json', 'package-lock.json']) copyFileSync(name, join(folder, name));
  npm(folder, 'ci', '--omit=dev', '--include=optional', '--ignore-scripts', '--no-audit');
  rmSync(join(folder, 'package-lock.json'));
}

const here = realpathSync('.');
const isGlobal = env.npm_config_global === 'true' || env.npm_config_location === 'global';
if (isGlobal && !existsSync('node_modules/typescript'))
  npm(here, 'ci', '--include=dev', '--ignore-scripts', '--no-audit');
npm(here, 'run', 'build');
if (isGlobal && env._PACOTE_NO_PREPARE_ !== undefined) restoreGlobalFolder(here);

// Runs tmr and opens its reports in Chromium. Pages and screenshots are left in target/browser/.
// TMR names the binary (default: target/debug/tmr) and CHROMIUM the browser (default: from PATH).

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { after } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";

import { chromium } from "playwright-core";

const root = fileURLToPath(new URL("../..", import.meta.url));
const out = join(root, "target/browser");
const tmr = resolve(root, process.env.TMR ?? "target/debug/tmr");
const onPath = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "chromium"));
const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? onPath.find(existsSync) });
const page = await browser.newPage({ offline: true });
mkdirSync(out, { recursive: true });
after(() => browser.close());

/** A laptop, half of its screen, and a phone. */
export const WINDOWS = [
  { width: 1366, height: 768 },
  { width: 683, height: 768 },
  { width: 390, height: 664 },
];

/**
 * Writes a copy of one of the repository's files with a change, and returns its path.
 * @param {string} name
 * @param {string} original
 * @param {string | RegExp} before
 * @param {string} replacement
 */
export function edited(name, original, before, replacement) {
  const text = readFileSync(join(root, original), "utf8");
  const changed = text.replace(before, replacement);
  assert.notEqual(changed, text);
  writeFileSync(join(out, name), changed);
  return join(out, name);
}

/**
 * @param {string} name
 * @param {string[]} args
 */
export function report(name, ...args) {
  const file = join(out, `${name}.html`);
  const run = spawnSync(tmr, [...args, "--report", file, "--format", "json"], { cwd: root, encoding: "utf8" });
  assert.ifError(run.error);
  const { results } = JSON.parse(run.stdout);
  return { name, url: pathToFileURL(file).href, results, result: results[0] };
}

/**
 * Opens a report offline and uses it. Fails if the page has had an error, has asked for anything
 * else, or is wider than the window.
 * @param {{ name: string, url: string }} report
 * @param {(page: import("playwright-core").Page) => Promise<void>} use
 * @param {{ viewport?: { width: number, height: number }, colorScheme?: "light" | "dark" }} options
 */
export async function visit({ name, url }, use, { viewport = WINDOWS[0], colorScheme = "light" } = {}) {
  // One tab serves all tests. A blank page keeps the next from being a reload.
  await page.goto("about:blank");
  await page.setViewportSize(viewport);
  await page.emulateMedia({ colorScheme });
  /** @type {string[]} */
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => faults.push(message.text()));
  page.on("dialog", (dialog) => faults.push(dialog.message()) && dialog.dismiss());
  page.on("request", (request) => request.url() === url || faults.push(request.url()));
  try {
    await page.goto(url);
    await use(page);
    assert.deepEqual(faults, []);
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "it is too wide");
  } finally {
    await page.screenshot({ path: join(out, `${name}-${viewport.width}.png`) });
    await page.removeAllListeners(undefined, { behavior: "wait" });
  }
}

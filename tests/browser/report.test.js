// Opens the pages of `--report` in Chromium, uses them, and leaves screenshots in target/browser/.
// TMR names the binary (default: target/debug/tmr) and CHROMIUM the browser (default: from PATH).

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { after, test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";

import { chromium } from "playwright-core";

const root = fileURLToPath(new URL("../..", import.meta.url));
const out = join(root, "target/browser");
const tmr = resolve(root, process.env.TMR ?? "target/debug/tmr");
const onPath = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "chromium"));
const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? onPath.find(existsSync) });
mkdirSync(out, { recursive: true });
after(() => browser.close());

const BROKEN = ["verify", "tests/cases/structure/treiber_no_recheck.prog", "--smr", "hp"];

/**
 * Runs tmr and opens its report, offline. `finish` takes the screenshot, and fails if the page
 * has had an error, has asked for anything else, or is wider than the window.
 * @param {string} name
 * @param {string[]} args
 * @param {import("playwright-core").BrowserContextOptions} options
 */
async function open(name, args, options = {}) {
  const file = join(out, `${name}.html`);
  const run = spawnSync(tmr, [...args, "--report", file, "--format", "json"], { cwd: root, encoding: "utf8" });
  assert.ifError(run.error);
  const url = pathToFileURL(file).href;
  const page = await browser.newPage({ viewport: { width: 1280, height: 900 }, offline: true, ...options });
  /** @type {string[]} */
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => faults.push(message.text()));
  page.on("dialog", (dialog) => faults.push(dialog.message()) && dialog.dismiss());
  page.on("request", (request) => request.url() === url || faults.push(request.url()));
  await page.goto(url);
  async function finish() {
    await page.screenshot({ path: join(out, `${name}.png`), fullPage: true });
    assert.deepEqual(faults, []);
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
    await page.close();
  }
  return { page, results: JSON.parse(run.stdout).results, finish };
}

test("a counterexample can be stepped through by button, key, slider and list", async () => {
  const { page, results, finish } = await open("counterexample", BROKEN);
  const { trace } = results[0];
  /** @param {number} index */
  async function assertShows(index) {
    const caption = await page.locator(".frame:visible .caption").innerText();
    assert.ok(caption.startsWith(`Step ${index + 1} of ${trace.length}`), caption);
    assert.ok(caption.includes(trace[index].text), caption);
    assert.equal(await page.locator(".line.current .number").innerText(), String(trace[index].line));
  }
  await assertShows(trace.length - 1);
  await page.getByLabel("First step").click();
  await page.getByLabel("Previous step").click();
  for (const index of trace.keys()) {
    await assertShows(index);
    await page.keyboard.press("ArrowRight");
  }
  await page.locator(".steps li").nth(3).click();
  await assertShows(3);
  await page.getByLabel("Step", { exact: true }).fill("6");
  await assertShows(5);
  await page.keyboard.press("ArrowLeft");
  await assertShows(4);
  await page.keyboard.press("End");
  await assertShows(trace.length - 1);
  await finish();
});

test("live, retired, freed and protected nodes look different", async () => {
  const { page, finish } = await open("dark", BROKEN, { colorScheme: "dark" });
  const shapes = [".shared .body", ".retired .body", ".freed .body", ".protected .shield"];
  const looks = shapes.map((shape) => page.locator(shape).first().evaluate((it) => getComputedStyle(it).stroke));
  assert.equal(new Set(await Promise.all(looks)).size, shapes.length);
  await finish();
});

test("a proof shows its linearization points, its obligations and its observer", async () => {
  const { page, results, finish } = await open("proof", ["verify", "benchmarks/ms_queue_hp.prog"]);
  /** @type {{ linearization_points: { line: number }[], obligations: string[] }} */
  const { linearization_points: points, obligations } = results[0];
  const marked = await page.locator(".line.point .number").allInnerTexts();
  assert.ok(marked.length > 0);
  assert.deepEqual(new Set(marked.map(Number)), new Set(points.map((point) => point.line)));
  assert.deepEqual(await page.locator(".proved li").allInnerTexts(), obligations);
  assert.ok(await page.getByRole("img", { name: "The observer hp" }).isVisible());
  await finish();
});

test("an implementation's counterexample fits a phone", async () => {
  const args = ["check-smr", "benchmarks/hp_impl.prog", "--spec", "gc"];
  const { page, finish } = await open("phone", args, { viewport: { width: 390, height: 800 } });
  assert.ok(await page.getByRole("img", { name: "The heap" }).isVisible());
  await finish();
});

test("markup in a comment is shown and not run, and each file has its result", async () => {
  const markup = "</script><img src=x onerror=alert(1)>";
  const hostile = join(out, "hostile.prog");
  writeFileSync(hostile, `// ${markup}\n${readFileSync(join(root, "benchmarks/treiber_hp.prog"))}`);
  const { page, finish } = await open("several", ["verify", hostile, "missing.prog", "--smr", "none"]);
  assert.equal(await page.locator("article").count(), 2);
  assert.equal(await page.locator(".comment").first().innerText(), `// ${markup}`);
  assert.equal(await page.locator("img").count(), 0);
  await finish();
});

// Uses the pages of `--report` in Chromium.

import assert from "node:assert/strict";
import { test } from "node:test";

import { layoutFaults } from "./layout.js";
import { WINDOWS, edited, report, visit } from "./pages.js";

/** @typedef {import("playwright-core").Page} Page */

const HASTY = "tests/cases/structure/treiber_no_recheck.prog";
const LOCKED = "benchmarks/sets/spin_lock_stack.prog";
const MARKUP = "</script><img src=x onerror=alert(1)>";

const relaxed = edited(
  "relaxed.c",
  "benchmarks/c/treiber.c",
  "atomic_compare_exchange_weak(&stack->top, &node->next, node)",
  "atomic_compare_exchange_weak_explicit(&stack->top, &node->next, node, memory_order_relaxed, memory_order_relaxed)",
);
const unfenced = edited("unfenced.c", "benchmarks/c/hp_impl.c", /.*second look.*/, "");
const keepsLock = edited("keeps_lock.prog", LOCKED, /Lock = false;(?=\s*return EMPTY)/, "");
const slip = edited("slip.prog", LOCKED, "retire(top)", "retire(tip)");
const commented = edited("commented.prog", HASTY, /^/, `// ${MARKUP}\n`);

const reports = {
  freed: report("freed", "verify", HASTY, "--smr", "hp"),
  set: report("set", "verify", "tests/cases/set/lazy_list_weak_validation.prog", "--smr", "gc"),
  forbidden: report("forbidden", "check-smr", "tests/cases/scheme/hp_racy_link.prog", "--spec", "hp"),
  race: report("race", "verify", relaxed),
  stale: report("stale", "check-smr", unfenced, "--spec", "hp"),
  cycle: report("cycle", "verify", LOCKED, "--check", "lock-free"),
  deadlock: report("deadlock", "verify", keepsLock),
  leak: report("leak", "verify", edited("leaky.prog", LOCKED, "retire(top);", ""), "--check", "leaks"),
  proof: report("proof", "verify", "benchmarks/c/ms_queue.c"),
  transfer: report("transfer", "verify", "benchmarks/schemes/transfer_stack.prog", "--smr", "hp_transfer"),
  error: report("error", "verify", slip),
};

/**
 * The index of the step that a counterexample shows.
 * @param {Page | import("playwright-core").Locator} result
 */
async function shown(result) {
  return Number((await result.locator(".frame:visible .position").innerText()).split(" ")[1]) - 1;
}

for (const viewport of WINDOWS) {
  for (const it of Object.values(reports)) {
    test(`all of "${it.name}" can be read at ${viewport.width} px`, () =>
      visit(it, async (page) => assert.deepEqual(await page.evaluate(layoutFaults), []), { viewport }));
  }
}

test("a counterexample can be stepped through by button, key, slider and list", () =>
  visit(reports.freed, async (page) => {
    const { trace } = reports.freed.result;
    /** @param {number} index */
    async function assertShows(index) {
      assert.equal(await shown(page), index);
      assert.ok((await page.locator(".frame:visible .caption").innerText()).includes(trace[index].text));
      assert.equal(await page.locator(".line.current .number").innerText(), String(trace[index].line));
    }
    await assertShows(trace.length - 1);
    await page.getByLabel("First step").click();
    await page.getByLabel("Previous step").click();
    for (const index of trace.keys()) {
      await assertShows(index);
      await page.keyboard.press("ArrowRight");
    }
    await assertShows(trace.length - 1);
    await page.locator(".steps li").nth(3).click();
    await assertShows(3);
    await page.getByLabel("Step", { exact: true }).fill("6");
    await assertShows(5);
    await page.keyboard.press("ArrowLeft");
    await assertShows(4);
    await page.keyboard.press("End");
    await assertShows(trace.length - 1);
  }));

test("live, retired, freed and protected nodes look different in the dark too", () =>
  visit(
    { ...reports.freed, name: "dark" },
    async (page) => {
      const shapes = [".shared .body", ".retired .body", ".freed .body", ".protected .shield"];
      const looks = shapes.map((shape) => page.locator(shape).first().evaluate((it) => getComputedStyle(it).stroke));
      assert.equal(new Set(await Promise.all(looks)).size, shapes.length);
    },
    { colorScheme: "dark" },
  ));

test("a thread has one name in the history and in the steps", () =>
  visit(reports.freed, async (page) => {
    const lanes = await page.locator(".lanes .name").allInnerTexts();
    assert.deepEqual(lanes, ["init", "T1", "T2", "reclaimer"]);
    assert.deepEqual(new Set(await page.locator(".steps .chip").allInnerTexts()), new Set(lanes));
  }));

test("under gc no node is drawn as protected", () =>
  visit(reports.set, async (page) => {
    assert.ok((await page.locator(".node").count()) > 0);
    assert.equal(await page.locator(".protected").count(), 0);
  }));

test("a forbidden free shows its observer, in the state that objects", () =>
  visit(reports.forbidden, async (page) => {
    const observer = page.getByRole("img", { name: "The observer hp" });
    assert.equal(await observer.locator(".objecting .name").textContent(), "retired");
  }));

test("a race leads to both of its accesses, and says what is too weak and what still holds", () =>
  visit(reports.race, async (page) => {
    const { kind, trace } = reports.race.result;
    assert.equal(kind, "data-race");
    assert.match(trace[await shown(page)].text, /^reads n1->/);
    await page.locator(".frame:visible .caption .reference").click();
    assert.match(trace[await shown(page)].text, /^writes n1->/);
    await page.locator(".advice .reference").first().click();
    assert.match(await page.locator(".line.current").innerText(), /memory_order_relaxed/);
    assert.match(await page.locator(".details").innerText(), /holds under tso/);
  }));

test("a stale read leads to the store that it misses", () =>
  visit(reports.stale, async (page) => {
    await page.locator(".steps").getByText("stale read").last().click();
    assert.match(await page.locator(".frame:visible .caption").innerText(), /writes .*hazard\[\d\] = a1/);
  }));

test("a cycle plays as a loop", () =>
  visit(reports.cycle, async (page) => {
    const { kind, trace } = reports.cycle.result;
    assert.equal(kind, "not-lock-free");
    const length = await page.locator(".steps .looped").count();
    await page.locator(".lanes").getByText("repeats for ever").click();
    const start = await shown(page);
    assert.ok(length > 0 && start > 0 && start + length === trace.length);
    for (let count = 0; count < 2 * length; count++) await page.keyboard.press("ArrowRight");
    assert.equal(await shown(page), start);
  }));

test("a deadlock shows where a thread is stuck, and leads to the step that it waits on", () =>
  visit(reports.deadlock, async (page) => {
    assert.match(await page.locator(".frame:visible .caption").innerText(), /stuck for ever/);
    await page.locator(".cause .reference").first().click();
    assert.match(await page.locator(".frame:visible .caption").innerText(), /sets Lock = true/);
  }));

test("a leak marks the node in the step that loses it", () =>
  visit(reports.leak, async (page) => {
    assert.equal(await page.locator(".node.lost").count(), 1);
    assert.equal(await page.locator(".frame:visible .node.lost .name").textContent(), "n1");
  }));

test("a proof shows its linearization points, its obligations and its conditions", () =>
  visit(reports.proof, async (page) => {
    /** @type {{ linearization_points: { line: number }[], obligations: string[], conditions: string[] }} */
    const { linearization_points: points, obligations, conditions } = reports.proof.result;
    const marked = await page.locator(".line.point .number").allInnerTexts();
    assert.ok(marked.length > 0 && conditions.length > 0);
    assert.deepEqual(new Set(marked.map(Number)), new Set(points.map((point) => point.line)));
    const items = await page.locator(".details li").allInnerTexts();
    const missing = [...obligations, ...conditions].filter((it) => !items.includes(it.replaceAll("`", "")));
    assert.deepEqual(missing, []);
    assert.match(await page.locator("h1 small").innerText(), /c11/i);
  }));

test("each observer is drawn under its name, a large one too", () =>
  visit(reports.transfer, async (page) => {
    assert.deepEqual(await page.locator("figcaption b").allInnerTexts(), ["copies", "others"]);
    assert.equal(await page.getByRole("img", { name: "The observer copies" }).locator(".status").count(), 26);
  }));

test("an error has its file, its line and its help", () =>
  visit(reports.error, async (page) => {
    const { line, help } = reports.error.result;
    assert.equal(await page.locator(".excerpt h2").innerText(), `${slip}:${line}`);
    assert.match(await page.locator(".line.fault").innerText(), /retire\(tip\)/);
    assert.equal(await page.locator(".help").innerText(), `Help: ${help.replaceAll("`", "")}`);
  }));

test("the keys move the counterexample that has the focus, and markup stays text", () => {
  const several = report("several", "verify", commented, HASTY, `${MARKUP}.prog`, "--smr", "hp");
  return visit(several, async (page) => {
    assert.equal(await page.locator(".comment").first().innerText(), `// ${MARKUP}`);
    assert.equal(await page.locator("h1 .file").last().innerText(), `${MARKUP}.prog`);
    assert.equal(await page.locator("img").count(), 0);

    const [first, second] = await page.locator("article").all();
    const last = several.result.trace.length - 1;
    await second.getByLabel("First step").click();
    await page.evaluate(() => scrollTo(0, 0));
    await page.keyboard.press("ArrowRight");
    assert.deepEqual([await shown(first), await shown(second)], [last, 1]);
    await first.locator(".sentence").click();
    await page.keyboard.press("ArrowLeft");
    assert.deepEqual([await shown(first), await shown(second)], [last - 1, 1]);
  });
});

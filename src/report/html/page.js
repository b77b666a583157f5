// Shows one step of a counterexample at a time, and keeps what belongs to it in sight.
"use strict";

/**
 * @param {ParentNode} root
 * @param {string} selector
 */
function all(root, selector) {
  return /** @type {HTMLElement[]} */ ([...root.querySelectorAll(selector)]);
}

/**
 * Centres an element in a box that scrolls, unless all of it is in sight. The page stays where it is.
 * @param {Element | null | undefined} element
 * @param {string} selector of the box
 */
function reveal(element, selector) {
  const box = element?.closest(selector);
  if (!element || !box) return;
  const [inner, outer] = [element.getBoundingClientRect(), box.getBoundingClientRect()];
  const [top, left] = [inner.top - outer.top, inner.left - outer.left];
  if (top < 0 || top + inner.height > box.clientHeight) {
    box.scrollTop += top - Math.max(0, box.clientHeight - inner.height) / 2;
  }
  if (left < 0 || left + inner.width > box.clientWidth) {
    box.scrollLeft += left - Math.max(0, box.clientWidth - inner.width) / 2;
  }
}

/**
 * @param {HTMLElement} screen a counterexample: its explanation and its player
 * @returns {(move: string) => void} a function that moves it like one of its buttons
 */
function start(screen) {
  const [player] = all(screen, ".player");
  const frames = all(player, ".frame");
  const steps = all(player, ".steps li");
  const columns = all(player, ".column");
  const lines = new Map(all(player, ".line").map((line) => [line.dataset.line, line]));
  const slider = /** @type {HTMLInputElement} */ (player.querySelector("input"));
  const last = steps.length - 1;
  // The step that follows the last one: the start of the cycle, if there is one.
  const again = Number(player.dataset.again ?? last);
  let current = slider.valueAsNumber - 1;

  /** Puts each thread that is inside a call beside the line of its latest step. */
  function markThreads() {
    all(player, ".line .chip").forEach((chip) => chip.remove());
    all(player, ".line.current").forEach((line) => line.classList.remove("current"));
    const latest = new Map(steps.slice(0, current + 1).map((step) => [step.dataset.thread, step]));
    for (const step of latest.values()) {
      const line = lines.get(step.dataset.at);
      if (line === undefined || Number(step.dataset.until) < current) continue;
      all(line, ".threads")[0].append(all(step, ".chip")[0].cloneNode(true));
      if (step === steps[current]) line.classList.add("current");
    }
  }

  function revealCurrent() {
    reveal(player.querySelector(".line.current"), ".listing");
    reveal(steps[current], ".steps");
    reveal(columns.filter((column) => Number(column.dataset.first) <= current).pop(), ".history");
    reveal(frames[current].querySelector(".touched"), ".drawing");
  }

  /** @param {number} wanted */
  function show(wanted) {
    const drawing = () => frames[current].querySelector(".drawing");
    const scrolled = drawing()?.scrollLeft ?? 0;
    current = Math.max(0, Math.min(last, wanted));
    frames.forEach((frame, index) => (frame.hidden = index !== current));
    steps.forEach((step, index) => step.classList.toggle("current", index === current));
    slider.value = String(current + 1);
    all(player, ".lanes")[0].style.setProperty("--current", String(current));
    drawing()?.scrollTo(scrolled, 0);
    markThreads();
    revealCurrent();
  }

  /**
   * As `show`, for a user who may have scrolled the page away from the step.
   * @param {number} wanted
   */
  function go(wanted) {
    // A button in a caption is hidden with its step, and would take the focus along.
    if (frames[current].contains(document.activeElement)) screen.closest("article")?.focus({ preventScroll: true });
    show(wanted);
    all(player, ".state, .controls").forEach((part) => part.scrollIntoView({ block: "nearest" }));
  }

  /** @param {string} name */
  function move(name) {
    go({ first: 0, back: current - 1, forward: current === last ? again : current + 1 }[name] ?? last);
  }

  slider.addEventListener("input", () => go(slider.valueAsNumber - 1));
  screen.addEventListener("click", (event) => {
    const target = /** @type {Element} */ (event.target).closest("[data-step], [data-move]");
    if (!(target instanceof HTMLElement)) return;
    if (target.dataset.move === undefined) go(Number(target.dataset.step));
    else move(target.dataset.move);
  });
  addEventListener("resize", revealCurrent);
  show(current);
  return move;
}

const players = all(document, ".screen").map((screen) => ({ screen, move: start(screen) }));

for (const listing of all(document, ".program .listing")) {
  reveal(listing.querySelector(".line.doubt") ?? listing.querySelector(".line.point"), ".listing");
}
all(document, ".objecting").forEach((state) => reveal(state, ".drawing"));

/** The player in the result that has the focus, or else the one that fills most of the window. */
function playerForKeys() {
  const result = document.activeElement?.closest("article");
  if (result) return players.find(({ screen }) => result.contains(screen));
  /** @param {{ screen: HTMLElement }} player */
  const inSight = ({ screen }) => {
    const { top, bottom } = screen.getBoundingClientRect();
    return Math.min(bottom, innerHeight) - Math.max(top, 0);
  };
  return players.filter((it) => inSight(it) > 0).sort((a, b) => inSight(b) - inSight(a))[0];
}

const MOVES = new Map([
  ["ArrowLeft", "back"],
  ["ArrowRight", "forward"],
  ["Home", "first"],
  ["End", "last"],
]);

document.addEventListener("keydown", (event) => {
  const [move, player] = [MOVES.get(event.key), playerForKeys()];
  const isModified = event.altKey || event.ctrlKey || event.metaKey || event.shiftKey;
  if (move === undefined || player === undefined || isModified) return;
  event.preventDefault();
  player.move(move);
});

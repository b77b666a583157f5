// Shows one step of a counterexample at a time.
"use strict";

/**
 * @param {ParentNode} root
 * @param {string} selector
 */
function all(root, selector) {
  return /** @type {HTMLElement[]} */ ([...root.querySelectorAll(selector)]);
}

/**
 * Scrolls the element's own box, and not the page, if the element is out of sight.
 * @param {HTMLElement} element
 */
function reveal(element) {
  const box = /** @type {HTMLElement} */ (element.parentElement);
  const top = element.offsetTop - box.scrollTop;
  if (top < 0 || top + element.offsetHeight > box.clientHeight) {
    box.scrollTop = element.offsetTop - box.clientHeight / 2;
  }
}

/**
 * @param {HTMLElement} player
 * @returns {(move: string) => void} a function that moves it like one of its buttons
 */
function start(player) {
  const frames = all(player, ".frame");
  const steps = all(player, ".steps li");
  const lines = new Map(all(player, ".line").map((line) => [line.dataset.line, line]));
  const slider = /** @type {HTMLInputElement} */ (player.querySelector("input"));
  const last = steps.length - 1;
  let current = last;

  /** Puts each thread that is inside a call beside the line of its latest step. */
  function markThreads() {
    all(player, ".line .chip").forEach((chip) => chip.remove());
    all(player, ".line.current").forEach((line) => line.classList.remove("current"));
    const latest = new Map(steps.slice(0, current + 1).map((step) => [step.dataset.thread, step]));
    for (const step of latest.values()) {
      const line = lines.get(step.dataset.at);
      if (line === undefined || Number(step.dataset.until) < current) continue;
      all(line, ".threads")[0].append(all(step, ".chip")[0].cloneNode(true));
      if (step === steps[current]) {
        line.classList.add("current");
        reveal(line);
      }
    }
  }

  /** @param {number} wanted */
  function show(wanted) {
    current = Math.max(0, Math.min(last, wanted));
    frames.forEach((frame, index) => (frame.hidden = index !== current));
    steps.forEach((step, index) => step.classList.toggle("current", index === current));
    slider.value = String(current + 1);
    player.style.setProperty("--current", String(current));
    reveal(steps[current]);
    markThreads();
  }

  /** @param {string} name */
  function move(name) {
    show({ first: 0, back: current - 1, forward: current + 1 }[name] ?? last);
  }

  slider.addEventListener("input", () => show(slider.valueAsNumber - 1));
  for (const target of all(player, "[data-step]")) {
    target.addEventListener("click", () => show(Number(target.dataset.step)));
  }
  for (const button of all(player, "[data-move]")) {
    button.addEventListener("click", () => move(button.dataset.move ?? ""));
  }
  show(last);
  return move;
}

const players = all(document, ".player").map((element) => ({ element, move: start(element) }));

const MOVES = new Map([
  ["ArrowLeft", "back"],
  ["ArrowRight", "forward"],
  ["Home", "first"],
  ["End", "last"],
]);

// The keys move the first player that reaches into the upper part of the window, or below it.
document.addEventListener("keydown", (event) => {
  const move = MOVES.get(event.key);
  const player = players.find(({ element }) => element.getBoundingClientRect().bottom > innerHeight / 3);
  if (move === undefined || player === undefined || event.altKey || event.metaKey) return;
  event.preventDefault();
  player.move(move);
});

// What every page must be like, whatever it shows.

/**
 * Runs in the page. Steps through its counterexample, if it has one, and lists what is out of
 * sight, cut, too small, ambiguous or drawn over something else.
 */
export function layoutFaults() {
  const SMALLEST_TEXT = 10;
  /** @type {Set<string>} */
  const faults = new Set();

  /**
   * @param {ParentNode} root
   * @param {string} selector
   */
  const all = (root, selector) => [...root.querySelectorAll(selector)];

  /**
   * Whether its top and its bottom can be seen, in the window and in each box that scrolls.
   * @param {Element} element
   */
  function isInSight(element) {
    const { left, top, width, height } = element.getBoundingClientRect();
    const hits = (/** @type {number} */ y) => document.elementsFromPoint(left + width / 2, y).includes(element);
    return hits(top + 2) && hits(top + height - 2);
  }

  /**
   * The pixels that a line covers. Its path is a start, and then moves along the axes.
   * @param {Element} shaft
   */
  function pixels(shaft) {
    const [start, ...moves] = (shaft.getAttribute("d") ?? "").split(/(?=[A-Za-z])/);
    let [x, y] = start.slice(1).split(" ").map(Number);
    const covered = [];
    for (const move of moves) {
      if (!/^[HV]\d+$/.test(move)) throw new Error(`cannot follow the move ${move}`);
      const [toX, toY] = move[0] === "H" ? [Number(move.slice(1)), y] : [x, Number(move.slice(1))];
      for (; x !== toX || y !== toY; x += Math.sign(toX - x), y += Math.sign(toY - y)) covered.push({ x, y });
    }
    return covered;
  }

  /** @param {Element} drawing */
  function checkDrawing(drawing) {
    const svg = /** @type {SVGSVGElement} */ (drawing);
    const { left, top, width } = svg.getBoundingClientRect();
    const scale = width / svg.viewBox.baseVal.width;
    const texts = [...svg.querySelectorAll("text")].map((text) => ({ text, box: text.getBoundingClientRect().toJSON() }));
    const lines = all(svg, ".shaft").map(pixels);
    const points = lines.flat().map(({ x, y }) => ({ x: left + x * scale, y: top + y * scale }));
    for (const { text, box } of texts) {
      const label = text.textContent;
      if (parseFloat(getComputedStyle(text).fontSize) * scale < SMALLEST_TEXT) faults.add(`${label} is tiny`);
      if (label?.includes("…")) faults.add(`${label} is cut`);
      if (points.some(({ x, y }) => box.left < x && x < box.right && box.top < y && y < box.bottom)) {
        faults.add(`a line crosses ${label}`);
      }
      const middle = box.top + box.height / 2;
      const covers = (/** @type {DOMRect} */ it) =>
        it !== box && it.left < box.right && box.left < it.right && it.top < middle && middle < it.bottom;
      if (texts.some((other) => covers(other.box))) faults.add(`${label} runs into another label`);
    }
    return lines;
  }

  /** @param {Element} frame */
  function checkStep(frame) {
    const position = frame.querySelector(".position")?.textContent;
    const parts = {
      buttons: document.querySelector(".controls"),
      line: document.querySelector(".line.current .number"),
      caption: frame.querySelector(".caption"),
      heap: frame.querySelector(".touched .body") ?? frame.querySelector(".drawing"),
    };
    for (const [name, part] of Object.entries(parts)) {
      if (part === null || !isInSight(part)) faults.add(`${position}: the ${name} cannot be seen`);
    }
    const links = checkDrawing(all(frame, "svg")[0]).map((line) => new Set(line.map(({ x, y }) => `${x} ${y}`)));
    links.forEach((link, index) => {
      // Two links may cross, in two places at most.
      const merges = links.slice(index + 1).some((other) => [...other].filter((it) => link.has(it)).length > 2);
      if (merges) faults.add(`${position}: two links run along each other`);
    });
    for (const owner of all(frame, ".variables dd")) {
      const names = all(owner, "span").map((variable) => variable.textContent?.split(" = ")[0]);
      if (new Set(names).size < names.length) faults.add(`${position}: a variable stands twice`);
    }
  }

  all(document, ".observers svg").forEach(checkDrawing);
  for (const bar of all(document, ".bar")) {
    if (bar.scrollWidth > bar.clientWidth) faults.add(`the call ${bar.textContent} is cut`);
  }
  const prose = all(document, "header, .details, .help").map((part) => part.textContent);
  if (prose.join("").includes("`")) faults.add("a backtick shows");
  all(document, ".frame").forEach((frame, index) => {
    const move = index === 0 ? "first" : "forward";
    /** @type {HTMLElement} */ (document.querySelector(`[data-move=${move}]`)).click();
    checkStep(frame);
  });
  return [...faults];
}

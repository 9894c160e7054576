// Draws only the rows of a long list that are near the screen.

const SPARE_ROWS = 12;
const CONTROLS = "a, input";

/**
 * Keep `container` filled with the visible rows of some items, between two spacers with the tag `spacerTag`.
 * `makeRow` returns an item's node, and the function that brings its figures up to date.
 *
 * A row counts as high as the style's --row-height until it has been drawn. Only one row is in the order of Tab, so
 * that a long list is quickly passed. The arrow keys move between the rows' links.
 */
function virtualList(container, spacerTag, makeRow) {
  const [above, below] = [0, 1].map(() => element(spacerTag, { class: "spacer", "aria-hidden": "true" }));
  const drawn = new Map(); // by the place in the list
  const heights = new Map(); // by item
  let items = [];
  let current = 0; // the place of the row that Tab stops at
  let width = innerWidth;
  container.replaceChildren(above, below);

  const rowAt = (target) => [...drawn].find(([, row]) => row.node.contains(target)) ?? [];
  const isOnScreen = ({ node }) =>
    node.getBoundingClientRect().bottom > 0 && node.getBoundingClientRect().top < innerHeight;

  /** Return the distance from the list's top to each row, and last to its end. */
  function offsets() {
    const usual = parseFloat(getComputedStyle(container).getPropertyValue("--row-height"));
    let total = 0;
    return [0, ...items.map((item) => (total += heights.get(item) ?? usual))];
  }

  function measure() {
    for (const [place, { node }] of drawn) heights.set(items[place], node.getBoundingClientRect().height);
  }

  function drawAround(start) {
    const tops = offsets();
    const count = Math.ceil(innerHeight / (tops.at(-1) / items.length || 1)) + 2 * SPARE_ROWS;
    const first = Math.max(0, Math.min(start - SPARE_ROWS, items.length - count));
    const end = Math.min(items.length, first + count);
    below.style.height = `${tops.at(-1)}px`; // A list that shrinks for a moment would lose its scroll position.
    for (const [place, row] of drawn) {
      if (place >= first && place < end) continue;
      drawn.delete(place);
      row.node.remove();
    }
    // Rows that stay are not moved, since a moved field would lose its focus.
    let previous = above;
    for (let place = first; place < end; place += 1) {
      if (!drawn.has(place)) {
        const row = makeRow(items[place]);
        row.update();
        drawn.set(place, row);
        previous.after(row.node);
      }
      previous = drawn.get(place).node;
    }
    above.style.height = `${tops[first]}px`;
    below.style.height = `${tops.at(-1) - tops[end]}px`;
    measure();
    setTabStop(drawn.has(current) ? current : Math.min(start, end - 1));
  }

  function draw() {
    if (!container.offsetParent) return;
    const passed = -above.getBoundingClientRect().top;
    const start = Math.max(
      0,
      offsets().findLastIndex((top) => top <= passed),
    );
    keepingInPlace([...drawn.values()].find(isOnScreen)?.node, () => drawAround(start));
  }

  function setTabStop(stop) {
    for (const [place, { node }] of drawn) {
      for (const control of node.querySelectorAll(CONTROLS)) control.tabIndex = place === stop ? 0 : -1;
    }
  }

  /** Bring an item's row onto the screen, and return it. */
  function reveal(item) {
    const place = items.indexOf(item);
    if (place < 0 || !container.offsetParent) return null;
    if (!drawn.has(place)) drawAround(place);
    const row = drawn.get(place);
    row.node.scrollIntoView({ block: "nearest" });
    return row;
  }

  container.addEventListener("focusin", ({ target }) => setTabStop((current = rowAt(target)[0])));
  container.addEventListener("keydown", (event) => {
    const direction = { ArrowUp: -1, ArrowDown: 1 }[event.key];
    if (!direction || !event.target.matches("a")) return;
    event.preventDefault();
    reveal(items[current + direction])
      ?.node.querySelector("a")
      .focus();
  });
  addEventListener("scroll", draw, { capture: true, passive: true });
  addEventListener("resize", () => {
    if (width !== innerWidth) {
      heights.clear();
      for (const { node } of drawn.values()) node.style.minHeight = "";
    }
    width = innerWidth;
    draw();
  });
  return {
    reveal,
    draw,
    items: () => items,
    show(newItems) {
      [items, current] = [newItems, 0];
      drawn.clear();
      container.replaceChildren(above, below);
      if (container.offsetParent) drawAround(0);
    },
    /** Bring the rows up to date. A row may grow for a long note, but never shrinks while the buyer works near it. */
    update() {
      if (!container.offsetParent) return;
      for (const [place, row] of drawn) {
        if (heights.has(items[place])) row.node.style.minHeight = `${heights.get(items[place])}px`;
        row.update();
      }
      measure();
    },
  };
}

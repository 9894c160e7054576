// Draws only the rows of a long list that are near the screen. The style gives every row the same height.

const SPARE_ROWS = 12;

/**
 * Keep `container` filled with the visible rows of some items, between two spacers with the tag `spacerTag`.
 * `makeRow` returns an item's node, and the function that brings its figures up to date.
 */
function virtualList(container, spacerTag, makeRow) {
  const [above, below] = [0, 1].map(() => element(spacerTag, { class: "spacer", "aria-hidden": "true" }));
  const drawn = new Map(); // by the place in the list
  let items = [];
  container.replaceChildren(above, below);

  function draw() {
    if (!container.offsetParent) return;
    const height = parseFloat(getComputedStyle(container).getPropertyValue("--row-height"));
    below.style.height = `${items.length * height}px`; // A list that shrinks for a moment would lose its scroll position.
    const passed = Math.floor(-above.getBoundingClientRect().top / height);
    const count = Math.ceil(innerHeight / height) + 2 * SPARE_ROWS;
    const first = Math.max(0, Math.min(passed - SPARE_ROWS, items.length - count));
    const end = Math.min(items.length, first + count);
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
    above.style.height = `${first * height}px`;
    below.style.height = `${(items.length - end) * height}px`;
  }

  addEventListener("scroll", draw, { capture: true, passive: true });
  addEventListener("resize", draw);
  return {
    show(newItems) {
      items = newItems;
      drawn.clear();
      container.replaceChildren(above, below);
      draw();
    },
    update: () => drawn.forEach((row) => row.update()),
  };
}

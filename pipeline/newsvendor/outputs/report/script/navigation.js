// Moves between the page's addresses. Each entry of the history keeps its scroll position and focus, for Back.

const visit = { depth: history.state?.depth ?? 0, hash: location.hash };

function rememberPlace() {
  const { activeElement } = document;
  const link = activeElement.closest("a[href]")?.getAttribute("href") ?? history.state?.place?.link;
  const place = { top: scrollY, link, id: activeElement.id };
  history.replaceState({ depth: visit.depth, place }, "");
}

/** Return to the place that this entry of the history remembers, and say whether it has one. */
function restorePlace(draw) {
  const place = history.state?.place;
  if (!place) return false;
  scrollTo(0, place.top);
  draw();
  const isFocus = (node) => (place.id ? node.id === place.id : node.getAttribute("href") === place.link);
  const controls = [...document.querySelectorAll("a[href], select, input")];
  controls.find((node) => isFocus(node) && isDisplayed(node))?.focus({ preventScroll: true });
  return true;
}

function navigate(link, { replace = false } = {}) {
  if (!replace) rememberPlace();
  visit.depth += replace ? 0 : 1;
  history[replace ? "replaceState" : "pushState"]({ depth: visit.depth }, "", link);
  visit.hash = location.hash;
  dispatchEvent(new Event("hashchange"));
}

const go = (changes, options) => navigate(linkTo(changes), options);

history.scrollRestoration = "manual";
addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (!link || event.defaultPrevented || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  link.focus({ preventScroll: true }); // Safari doesn't focus a link that is clicked.
  navigate(link.getAttribute("href"));
});
addEventListener("popstate", ({ state }) => {
  const depth = state?.depth ?? visit.depth + 1;
  // Closing a line's panel leaves two entries with one address. Stopping at the second would seem to do nothing.
  const isRepeat = state && new URLSearchParams(visit.hash.slice(1)).toString() === address().toString();
  if (isRepeat && depth !== visit.depth) history.go(Math.sign(depth - visit.depth));
  Object.assign(visit, { depth, hash: location.hash });
});
let remembering;
addEventListener("scroll", () => {
  clearTimeout(remembering);
  remembering = setTimeout(rememberPlace, 300);
});
addEventListener("beforeunload", rememberPlace);

// The second half of a double click or tap must not change an order that has just come under the pointer.
const DOUBLE_CLICK = { milliseconds: 700, pixels: 24 };
let lastClick = null;
addEventListener(
  "click",
  (event) => {
    if (!event.detail) return; // It came from the keyboard.
    const { target, clientX: x, clientY: y, timeStamp: time } = event;
    const last = lastClick;
    lastClick = { target, x, y, time };
    if (!last || !target.closest(".quantity button, .editor button, #edits button") || target === last.target) return;
    const isNear = Math.hypot(x - last.x, y - last.y) < DOUBLE_CLICK.pixels;
    const hasMoved = document.elementFromPoint(last.x, last.y) !== last.target;
    if (!isNear || !hasMoved || time - last.time > DOUBLE_CLICK.milliseconds) return;
    lastClick.target = last.target;
    event.stopPropagation();
  },
  { capture: true },
);

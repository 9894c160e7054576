// Builds elements. Text only ever becomes a text node, never markup.

const byId = (id) => document.getElementById(id);
const isShown = (child) => child !== null && child !== undefined && child !== false;
const asNodes = (children) =>
  children
    .flat(Infinity)
    .filter(isShown)
    .map((child) => (child instanceof Node ? child : printable(String(child))));

/** Give a node attributes and children. A function listens to the event of its name. */
function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (isShown(value)) node.setAttribute(name, value);
  }
  for (const child of asNodes(children)) node.append(child);
  return node;
}

const element = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const shape = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function replaceContent(node, ...children) {
  node.replaceChildren();
  filled(node, {}, children);
}

const paragraph = (...content) => element("p", {}, content);
const mark = (text, kind) => element("mark", { class: kind }, text);

/** Isolate a user's text, so that a right-to-left name leaves its neighbours in place. */
const isolated = (text) => element("bdi", {}, text);

/** Return a list of terms and figures, without the entries that are null or false. */
function figures(entries, attributes = {}) {
  const pair = ([term, figure, id]) => element("div", {}, element("dt", {}, term), element("dd", { id }, figure));
  return element("dl", attributes, entries.filter(Boolean).map(pair));
}

/** Set an attribute, or remove it if the value is null. */
const setAttribute = (node, name, value) =>
  value === null ? node.removeAttribute(name) : node.setAttribute(name, value);

const isDisplayed = (node) => node.getClientRects().length > 0;

/** Make a change, and scroll so that `node` stays where it was on the screen. */
function keepingInPlace(node, change) {
  const before = node?.getBoundingClientRect().top;
  change();
  if (!node || !isDisplayed(node)) return;
  const shift = node.getBoundingClientRect().top - before;
  if (Math.abs(shift) >= 0.5) scrollBy(0, shift);
}

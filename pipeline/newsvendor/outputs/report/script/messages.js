// Shows our messages, which name the columns, settings and commands that the user must type.

const TYPED = /(`[^`]+`|\[[a-z]+\]|\b[a-z]+(?:_[a-z0-9]+)+\b)/;

/** Return a message as nodes, with what must be typed as code. The templates' `message` filter does the same. */
const withCode = (text) =>
  text.split(TYPED).map((piece, place) => (place % 2 ? element("code", {}, piece.replaceAll("`", "")) : piece));
const callout = (text) => element("p", { class: "callout" }, withCode(text));

// The field in which a buyer changes an order, between buttons for one pack less and one more.

const QUANTITY = /^(\d{1,12}(\.\d{0,6})?|\.\d{1,6})$/;
const IN_THOUSANDS = /^[1-9]\d{0,2}([, ]\d{3}){1,3}$/;

/** Return the quantity that was typed, or null. 1,250 is ambiguous for a line that may be ordered in fractions. */
function typedQuantity(line, text) {
  const isWhole = line.pack_size > 0 && Number.isInteger(line.pack_size) && !RUN.has_decimal_comma;
  const typed = text.normalize("NFKC").trim();
  const digits = isWhole && IN_THOUSANDS.test(typed) ? typed.replace(/[, ]/g, "") : typed;
  return QUANTITY.test(digits) ? Number(digits) : null;
}

/** Say why the text in the line's field is no quantity, and what is ordered meanwhile. */
function unreadNote(line) {
  const remedy = edits.unread[line.index].trim() ? "such as 1250 or 2.5, with no comma" : "or 0 for none";
  return `Type a number, ${remedy}. The order is still ${units(quantityOf(line))}.`;
}

/** Return the next whole number of packs above the line's quantity, or with a direction of -1, below it. */
function stepped(line, direction) {
  const packs = Number((quantityOf(line) / line.step).toFixed(6));
  const next = direction > 0 ? Math.floor(packs) + 1 : Math.ceil(packs) - 1;
  return Math.max(0, Number((next * line.step).toPrecision(14)));
}

/** Return a line's field. Enter calls `moveOn` with 1, and Shift+Enter with -1. */
function quantityField(line, moveOn = () => {}) {
  const name = printable(lineName(line));
  const field = element("input", { inputmode: "decimal", autocomplete: "off", "aria-label": `Units of ${name}` });
  let before, gesture; // the quantity when the present edit began, and a token for that edit
  let isTyping = false;

  function begin() {
    [before, gesture] = [quantityOf(line), Symbol()];
  }

  function display() {
    const text = edits.unread[line.index] ?? String(Number(quantityOf(line).toFixed(6)));
    if (field.value !== text) field.value = text;
    field.setCustomValidity(isUnread(line) ? unreadNote(line) : "");
  }

  /** Apply a change that the buyer made in this field, which must leave its text and its edit as they are. */
  function type(quantity, text) {
    isTyping = true;
    edits.set(line, quantity, { text, gesture });
    isTyping = false;
    field.setCustomValidity(isUnread(line) ? unreadNote(line) : "");
  }

  function replaceWith(quantity) {
    type(quantity);
    display();
    field.select();
  }

  field.addEventListener("focus", () => {
    begin();
    field.select();
  });
  // A click on a field that Enter has already reached would set a caret, so that 120 typed over 167 gave 161207.
  field.addEventListener("click", () => field.selectionStart === field.selectionEnd && field.select());
  // A press that slides would drag the selected quantity, and drop it into another line.
  for (const name of ["dragstart", "drop"]) field.addEventListener(name, (event) => event.preventDefault());
  field.addEventListener("blur", display);
  // The browser's own undo goes back a keystroke, which would leave 30 of 300 in the order.
  field.addEventListener("beforeinput", (event) => event.inputType.startsWith("history") && event.preventDefault());
  field.addEventListener("input", ({ inputType }) => {
    if (inputType?.startsWith("history")) return display();
    const quantity = typedQuantity(line, field.value);
    type(quantity ?? before, quantity === null ? field.value : undefined);
  });

  function onKey(event) {
    const direction = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    const isInField = event.target === field;
    if (event.key === "Enter") {
      if (!isUnread(line)) begin(); // The edit is complete, so an Escape that closes the panel must keep it.
      moveOn(event.shiftKey ? -1 : 1);
    } else if (isInField && direction) replaceWith(stepped(line, direction));
    else if (isInField && event.key === "Escape" && (isUnread(line) || quantityOf(line) !== before))
      replaceWith(before);
    // After a click on − or +, the space bar would press it again, when the buyer means to scroll.
    else if (isInField || event.key !== " ") return;
    event.preventDefault();
  }

  const step = (direction) => () => edits.set(line, stepped(line, direction));
  const button = (sign, direction, word) =>
    element(
      "button",
      { type: "button", tabindex: -1, "aria-label": `${word} of ${name}`, click: step(direction) },
      sign,
    );
  const controls = [button("−", -1, "Less"), field, button("+", 1, "More")];
  return {
    node: element("span", { class: "quantity", keydown: onKey }, controls),
    focus: () => field.focus(),
    update() {
      if (isTyping) return;
      begin();
      display();
    },
  };
}

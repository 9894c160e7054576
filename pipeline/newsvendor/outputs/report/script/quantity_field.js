// The field in which a buyer changes an order, between buttons for one pack less and one more.

const QUANTITY = /^\d{1,12}(\.\d{0,6})?$/;
const QUANTITY_HELP = "Type a number such as 1250 or 2.5, with no comma.";

/** Return the next whole number of packs above the line's quantity, or with a direction of -1, below it. */
function stepped(line, direction) {
  const packs = Number((quantityOf(line) / line.step).toFixed(6));
  const next = direction > 0 ? Math.floor(packs) + 1 : Math.ceil(packs) - 1;
  return Math.max(0, Number((next * line.step).toPrecision(14)));
}

function quantityField(line) {
  const name = printable(lineName(line));
  const field = element("input", { inputmode: "decimal", autocomplete: "off", "aria-label": `Units of ${name}` });
  let before = quantityOf(line);

  function display() {
    field.value = Number(quantityOf(line).toFixed(6));
    field.setCustomValidity("");
  }

  function step(direction) {
    edits.set(line, stepped(line, direction));
    display();
  }

  field.addEventListener("focus", () => {
    before = quantityOf(line);
    field.select();
  });
  field.addEventListener("input", () => {
    // Text that is no number restores the earlier quantity. Otherwise "1,250" would leave an order of 1.
    const text = field.value.trim();
    edits.set(line, QUANTITY.test(text) ? Number(text) : before);
    field.setCustomValidity(QUANTITY.test(text) ? "" : QUANTITY_HELP);
    if (text) field.reportValidity();
  });
  field.addEventListener("blur", display);
  field.addEventListener("keydown", (event) => {
    const direction = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (!direction) return;
    event.preventDefault();
    step(direction);
  });

  const button = (sign, direction, word) =>
    element(
      "button",
      { type: "button", tabindex: -1, "aria-label": `${word} of ${name}`, click: () => step(direction) },
      sign,
    );
  return {
    node: element("span", { class: "quantity" }, button("−", -1, "Less"), field, button("+", 1, "More")),
    update: () => document.activeElement === field || display(),
  };
}

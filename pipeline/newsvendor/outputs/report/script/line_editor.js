// Says what another quantity of a line would do, and lets the buyer set it in the line's panel.

function otherOrders(line) {
  const [order, noun] = [line.order_quantity, line.pack_size && line.pack_size !== 1 ? "pack" : "unit"];
  const amount = line.step === (line.pack_size || 1) ? `One ${noun}` : `${units(line.step)} units`;
  const other = (label, quantity) => {
    const misses = quantity < line.fill_floor ? "; misses the fill rate" : "";
    return quantity >= 0 && [`${label}, ${units(quantity)}`, changeInWords(profitChange(line, quantity)) + misses];
  };
  const others = line.buy_on
    ? [other(`Tonight at ${unitCost(costOf(line, line.waiting))}`, line.waiting)]
    : [other(`${amount} less`, order - line.step), other(`${amount} more`, order + line.step)];
  const aim = "A timed purchase is the cheapest that reaches its fill rate, so a larger one may earn more.";
  return [figures(others, { class: "rows" }), line.timed_for_cost && element("p", { class: "aside" }, aim)];
}

/** Say what the buyer's quantity does against ours, or return null if it is ours. */
function editNote(line) {
  if (!isEdited(line)) return null;
  const [now, was] = [discountOf(line), line.suggestedDiscount];
  const tier = now === was ? [] : [`the group gets ${percent(now)} off, not ${percent(was)}`];
  const notes = [...brokenRules(line), ...tier, changeInWords(profitChange(line))];
  return [`was ${units(line.order_quantity)}`, ...notes].join(" · ");
}

function editor(line) {
  const [field, note] = [quantityField(line), element("p", { class: "edit-note", role: "status" })];
  const undo = element("button", { type: "button", click: () => edits.set(line, line.order_quantity) }, "Undo");
  const meter = line.groupBreak && element("ul", { class: "meters" });
  return {
    node: [element("div", { class: "editor" }, field.node, undo, note), meter],
    update() {
      field.update();
      undo.hidden = !isEdited(line);
      replaceContent(note, editNote(line));
      if (meter) replaceContent(meter, limitMeter(line.groupBreak));
    },
  };
}

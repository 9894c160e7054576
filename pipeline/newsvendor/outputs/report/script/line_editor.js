// Says what another quantity of a line would do, and lets the buyer set it in the line's panel.

function otherOrders(line) {
  const [order, noun] = [line.order_quantity, line.pack_size && line.pack_size !== 1 ? "pack" : "unit"];
  const amount = line.step === (line.pack_size || 1) ? `One ${noun}` : `${units(line.step)} units`;
  const other = (label, quantity) => {
    if (quantity < 0) return null;
    const notes = [
      changeInWords(profitChange(line, quantity)),
      quantity < line.fill_floor && "misses the fill rate",
      ...supposing(line, quantity, () => [...brokenRules(line, { withFillRate: false }), ...groupNotes(line)]),
    ];
    return [`${label}, ${units(quantity)}`, notes.filter(Boolean).join("; ")];
  };
  const others = line.buy_on
    ? [other(`Tonight at ${unitCost(costOf(line, line.waiting))}`, line.waiting)]
    : [other(`${amount} less`, order - line.step), other(`${amount} more`, order + line.step)];
  const aim = "A timed purchase is the cheapest that reaches its fill rate, so a larger one may earn more.";
  return [figures(others, { class: "rows" }), line.timed_for_cost && element("p", { class: "aside" }, aim)];
}

/** Say what the buyer's quantity does against ours, or return null if it is ours. */
function editNote(line) {
  if (isUnread(line)) return unreadNote(line);
  if (!isEdited(line)) return null;
  const notes = [...brokenRules(line), ...groupNotes(line), changeInWords(profitChange(line))];
  return [`was ${units(line.order_quantity)}`, ...notes].join(" · ");
}

function editor(line) {
  const [field, note] = [quantityField(line), element("p", { class: "edit-note", role: "status" })];
  const restore = () => {
    edits.set(line, line.order_quantity);
    field.focus();
  };
  const undo = element("button", { type: "button", click: restore }, "Undo");
  const meter = line.groupBreak && element("ul", { class: "meters" });
  return {
    node: [element("div", { class: "editor" }, field.node, undo, note), meter],
    update() {
      field.update();
      undo.hidden = !isEdited(line) && !isUnread(line);
      replaceContent(note, editNote(line));
      note.classList.toggle("breaks-rule", breaksRule(line) || isUnread(line));
      if (meter) replaceContent(meter, limitMeter(line.groupBreak));
    },
  };
}

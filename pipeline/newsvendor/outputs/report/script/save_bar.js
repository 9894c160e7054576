// The bar that sums up the buyer's changes, says what they break, and saves, undoes or discards them.

const unreadLines = () => Object.keys(edits.unread).map((index) => LINES[index]);

/** Return what is wrong with the changes, the gravest first, each in two words and in full. */
function problems() {
  const broken = groupsOf(LINES.filter(isAffected)).filter(isBroken);
  const ruleBreakers = edits.lines().filter((line) => brokenRules(line).length > 0);
  return [
    ...unreadLines().map((line) => ["needs a number", `${lineName(line)} needs a number`]),
    ...broken.map((group) => [stateOf(group).isBelow ? "under minimum" : "over a limit", breachOf(group)]),
    ...ruleBreakers.map((line) => ["breaks a rule", `${lineName(line)}: ${brokenRules(line)[0]}`]),
  ];
}

function showEdits() {
  const lines = edits.lines();
  const feesAdded = sum([...GROUPS.values()].map((group) => stateOf(group).fee - (group.fee_paid ?? 0)));
  const affected = LINES.filter(isAffected);
  const changes = affected.map((line) => profitChange(line));
  const change = {
    amount: sum(changes.map(({ amount }) => amount)) - feesAdded,
    isExact: changes.every(({ isExact }) => isExact),
  };
  const spend = totalOfCents(affected.map(spendOf)) - totalOfCents(affected.map(suggestedSpendOf)) + feesAdded;
  const [first, ...others] = problems();
  const isIdle = !lines.length && !first;
  byId("save-bar").hidden = isIdle && byId("orders-view").hidden;
  byId("save-bar").classList.toggle("saved", edits.file !== null);
  byId("edits").hidden = isIdle;
  byId("no-edits").hidden = !isIdle;
  byId("edit-count").textContent = countOf(lines.length, "change");
  byId("edit-effect").textContent =
    `Spends ${money(Math.abs(spend))} ${spend < 0 ? "less" : "more"}, and ${changeInWords(change)}`;
  const more = others.length > 0 && `, and ${countOf(others.length, "more problem")}`;
  replaceContent(byId("edit-problem"), first && [edits.file ? "Saved, but " : "", isolated(first[1]), more, "."]);
  replaceContent(byId("save-problem"), first?.[0]);
  byId("unsaved").hidden = edits.file !== null || (Boolean(first) && edits.isKept);
  byId("saved").hidden = edits.file === null;
  byId("not-kept").hidden = edits.isKept;
  byId("saved-file").textContent = edits.file;
  byId("undo").setAttribute("aria-disabled", edits.undos.length === 0);
}

/** Bring a line into view, and return its row. A line that the list lacks opens in its panel. */
function revealLine(line) {
  if (details.line === line) return null;
  const row = details.line ? null : lineList.reveal(line);
  if (!row) go({ line: line.index }, { replace: Boolean(details.line) });
  return row;
}

const focusQuantity = (line) => (revealLine(line)?.field ?? details.panel.querySelector("input")).focus();

/** Return whether every field holds a quantity. If one doesn't, go to it. */
function isAllRead() {
  const [line] = unreadLines();
  if (line) focusQuantity(line);
  return !line;
}

function save() {
  if (isAllRead() && edits.lines().length > 0) saveEdits();
}

/** Give the focus to the view's start if the control that had it has gone. */
function keepFocus() {
  if (document.activeElement !== document.body && isDisplayed(document.activeElement)) return;
  const start = byId("orders-view").hidden ? document.querySelector("[data-view]:not([hidden])") : byId("found");
  start.tabIndex = -1;
  start.focus({ preventScroll: true });
}

byId("save").addEventListener("click", save);
byId("undo").addEventListener("click", () => {
  const line = edits.undo();
  const row = line && revealLine(line);
  if (byId("edits").hidden) row?.node.querySelector("a").focus();
  keepFocus();
});
byId("discard").addEventListener("click", () => {
  if (confirm("Discard all your changes?")) edits.change({ quantities: {}, unread: {} });
  keepFocus();
});
addEventListener("keydown", (event) => {
  if (!(event.ctrlKey || event.metaKey) || event.altKey) return;
  // On a keyboard with another script, a shortcut goes by the key's place.
  const key = /^[a-z]$/i.test(event.key) ? event.key.toLowerCase() : event.code.replace("Key", "").toLowerCase();
  const isSearching = event.target === byId("search");
  if (key === "s" && !byId("edits").hidden) save();
  else if ((key === "z" || key === "y") && !isSearching) {
    const line = key === "y" || event.shiftKey ? edits.redo() : edits.undo();
    if (line) focusQuantity(line);
  } else return;
  event.preventDefault();
});

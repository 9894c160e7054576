// Draws the page for the address, and again after each edit.

const shown = { choice: null, lines: [], view: null };

function showEdits() {
  const lines = edits.lines();
  const feesAdded = sum([...GROUPS.values()].map((group) => stateOf(group).fee - (group.fee_paid ?? 0)));
  const affected = LINES.filter(isAffected);
  const changes = affected.map((line) => profitChange(line));
  const change = {
    amount: sum(changes.map(({ amount }) => amount)) - feesAdded,
    isExact: changes.every(({ isExact }) => isExact),
  };
  const spend = sum(affected.map((line) => spendOf(line) - suggestedSpendOf(line))) + feesAdded;
  byId("edits").hidden = lines.length === 0;
  byId("edit-count").textContent = countOf(lines.length, "change");
  byId("edit-effect").textContent =
    `Spends ${money(Math.abs(spend))} ${spend < 0 ? "less" : "more"}, and ${changeInWords(change)}`;
  byId("unsaved").hidden = edits.file !== null;
  byId("saved").hidden = edits.file === null;
  byId("not-kept").hidden = edits.isKept;
  byId("saved-file").textContent = edits.file;
}

function showFigures() {
  fees = feesByOrder();
  showHeading(address(), shown.lines);
  showEdits();
  for (const each of [lineList, orderList, details]) each.update();
}

function showAddress() {
  const chosen = address();
  const views = [...document.querySelectorAll("[data-view]")];
  const view = views.find((each) => each.dataset.view === chosen.get("view")) ?? views[0];
  for (const each of views) each.hidden = each !== view;
  for (const tab of document.querySelectorAll("[data-tab]")) {
    tab.ariaCurrent = tab.dataset.tab === view.dataset.view ? "page" : null;
    tab.href = linkTo({ view: tab.dataset.tab, line: null });
  }
  // Opening or closing a line's details leaves the list, and the focus in it, as they are.
  const choice = linkTo({ line: null });
  if (choice !== shown.choice) {
    if (view !== shown.view || byId("order-title").getBoundingClientRect().top < 0) scrollTo(0, 0);
    if (view !== shown.view) orderList.show(ORDERS);
    Object.assign(shown, { choice, view, lines: selectedLines(chosen) });
    showLines(chosen, shown.lines);
  }
  showDetails(LINES[Number.parseInt(chosen.get("line"), 10)] ?? null);
  showFigures();
}

addEventListener("hashchange", showAddress);
addEventListener("edit", showFigures);
addEventListener("storage", () => {
  edits.load();
  showFigures();
});
addEventListener("beforeunload", (event) => {
  if (!edits.isKept && !edits.file && edits.lines().length > 0) event.preventDefault();
});
details.panel.addEventListener("close", () => details.line && go({ line: null }, { replace: true }));
details.panel.addEventListener(
  "click",
  ({ target }) => [details.panel, byId("close")].includes(target) && details.panel.close(),
);
byId("save").addEventListener("click", saveEdits);
byId("discard").addEventListener("click", () => confirm("Discard all your changes?") && edits.update({}));

edits.load();
showAttention();
linkNamedLines();
showAddress();

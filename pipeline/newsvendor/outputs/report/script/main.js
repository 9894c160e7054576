// Draws the page for the address, and again after each edit.

// The meters are chosen with the lines, since one that appeared on an edit would push the lines down.
const shown = { choice: null, lines: [], metered: [], view: null };
let touched = null; // the quantity that the buyer last used

function showFigures() {
  fees = feesByOrder();
  showHeading(address(), shown.lines, shown.metered);
  showEdits();
  for (const each of [lineList, orderList, details]) each.update();
}

/** Redraw the figures, and leave the quantity that the buyer is using where it is on the screen. */
function showEdit() {
  const isListed = touched && byId("lines").contains(touched);
  keepingInPlace(isListed ? touched : null, () => {
    // The page can scroll down to make up for a part that grows, but at its top it can't scroll up.
    for (const part of [byId("order-heading"), byId("found")]) {
      if (isDisplayed(part)) part.style.minHeight = `${part.getBoundingClientRect().height}px`;
    }
    showFigures();
  });
}

function showView(chosen) {
  const views = [...document.querySelectorAll("[data-view]")];
  const view = views.find((each) => each.dataset.view === chosen.get("view")) ?? views[0];
  for (const each of views) each.hidden = each !== view;
  for (const tab of document.querySelectorAll("[data-tab]")) {
    setAttribute(tab, "aria-current", tab.dataset.tab === view.dataset.view ? "page" : null);
    tab.href = linkTo({ view: tab.dataset.tab, line: null });
  }
  document.body.classList.toggle("prints-view", view !== byId("orders-view"));
  return view;
}

function showChoice(chosen, view) {
  const isNewView = view !== shown.view;
  const isFirst = shown.view === null;
  const metered = meteredGroups(chosenOrders(chosen).flatMap((order) => order.lines));
  Object.assign(shown, { view, metered, lines: selectedLines(chosen) });
  fees = feesByOrder();
  for (const part of [byId("order-heading"), byId("found")]) part.style.minHeight = "";
  if (isNewView) orderList.show(ORDERS);
  showLines(chosen, shown.lines);
  showFigures();
  if (!restorePlace(lineList.draw)) {
    if (isNewView) scrollTo(0, 0);
    const isNarrowed = [...chosen.keys()].some((name) => !["view", "line"].includes(name));
    const isByTab = document.activeElement.matches("[data-tab]");
    if (view === byId("orders-view") && !isByTab && (isNarrowed || !isNewView)) revealResults();
    lineList.draw();
  }
  if (!isFirst) keepFocus();
}

function showAddress() {
  const chosen = address();
  const view = showView(chosen);
  // Opening or closing a line's details leaves the list, and the focus in it, as they are.
  const choice = linkTo({ line: null, view: view.dataset.view });
  if (choice !== shown.choice) showChoice(chosen, view);
  shown.choice = choice;
  showDetails(LINES[Number.parseInt(chosen.get("line"), 10)] ?? null);
}

const closeDetails = () => details.line && go({ line: null }, { replace: true });

addEventListener("hashchange", showAddress);
addEventListener("edit", showEdit);
addEventListener("storage", ({ key }) => {
  if (key !== null && key !== STORAGE_KEY) return; // It is another run's page.
  edits.load();
  showEdit();
});
addEventListener("beforeunload", (event) => {
  if (!edits.isKept && !edits.file && edits.lines().length > 0) event.preventDefault();
});
for (const name of ["pointerdown", "focusin"]) {
  addEventListener(name, ({ target }) => (touched = target.closest?.(".quantity") ?? touched), { capture: true });
}
details.panel.addEventListener("cancel", closeDetails);
details.panel.addEventListener("close", () => details.panel.open || closeDetails());
details.panel.addEventListener(
  "click",
  ({ target }) => [details.panel, byId("close")].includes(target) && closeDetails(),
);

edits.load();
showAttention();
linkNamedLines();
showAddress();

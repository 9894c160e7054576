// The list of lines, with its search, filters and sorting.

const MOST_CHOICES = 300;

function marksOf(line) {
  return [
    !isSolved(line) && mark("rejected", "bad"),
    line.isDropped && mark("dropped", "bad"),
    breaksRule(line) && mark("breaks a rule", "bad"),
    line.warnings.length > 0 && mark("check"),
    isWaiting(line) && mark(`buy on ${line.buy_on}`, "plain"),
    line.reservation_discount > 0 && mark(`${percent(line.reservation_discount)} off bookings`, "plain"),
  ];
}

/** Return the small print under a line's name: its key, and then what the present choice makes worth knowing. */
function remarkOf(line, chosen) {
  const [topic, isChosen] = [topicOf(chosen.get("show")), ([, header]) => chosen.has(FILTER + header)];
  const tags = TAGS.filter((tag) => !isChosen(tag));
  const stake = topic?.stakeLabel && `${money(topic.stake(line))} ${topic.stakeLabel}`;
  const rest = line.rejection ?? (line.isDropped ? line.move_reason : tagsInWords(line, tags));
  return [line.name !== undefined && keyOf(line), editNote(line) ?? [stake, rest]].flat(2).filter(Boolean).join(" · ");
}

/** Move to the quantity of the next line, or with a direction of -1, the one before. After the last comes Save. */
function moveFrom(line, direction) {
  const solved = lineList.items().filter(isSolved);
  const next = solved[solved.indexOf(line) + direction];
  if (next) lineList.reveal(next).field.focus();
  else if (direction > 0) byId("save").focus();
}

function lineRow(line) {
  const chosen = address();
  const link = element("a", { href: linkTo({ line: line.index }, chosen) }, isolated(line.name ?? keyOf(line)));
  const note = element("small");
  const field = isSolved(line) ? quantityField(line, (direction) => moveFrom(line, direction)) : null;
  const cells = ["packs", "cost", "spend", "profit"].map((name) => element("td", { class: name }));
  const marks = element("span", { class: "marks" });
  const item = element("th", { scope: "row" }, element("div", {}, link, marks), note);
  const node = element(
    "tr",
    { class: !field && "rejected" },
    item,
    element("td", { class: "units" }, field?.node),
    cells,
  );

  function update() {
    replaceContent(note, field ? remarkOf(line, chosen) : withCode(remarkOf(line, chosen)));
    replaceContent(marks, marksOf(line));
    if (!field) return;
    field.update();
    node.classList.toggle("edited", isEdited(line));
    node.classList.toggle("breaks-rule", breaksRule(line) || isUnread(line));
    const packs = line.pack_size
      ? `${units(Number((quantityOf(line) / line.pack_size).toFixed(2)))} × ${units(line.pack_size)}`
      : "–";
    [packs, unitCost(costOf(line)), money(spendOf(line)), money(profitOf(line))].forEach(
      (text, place) => (cells[place].textContent = text),
    );
  }
  return { node, field, update };
}

/** Return a list to choose a column's value from, or null if the column is no use as a filter. */
function filterControl([column, header]) {
  const values = [...new Set(LINES.map((line) => valueOf(line, column)))];
  if (values.length < 2 || (values.length > MOST_CHOICES && !splitsOrders(column))) return null;
  const options = values
    .sort(compareValues)
    .map((value) => element("option", { value: asChoice(value) }, asChoice(value) || "(blank)"));
  const choose = () => go({ [FILTER + header]: list.selectedIndex ? list.value : null });
  const list = element(
    "select",
    { name: header, autocomplete: "off", change: choose },
    element("option", { value: " " }, "All"),
    options,
  );
  return { header, list, node: element("label", {}, isolated(codeInWords(header)), list) };
}

const lineList = virtualList(byId("lines"), "tr", lineRow);
const filterControls = TAGS.map(filterControl).filter(Boolean);
const sortHeadings = [...document.querySelectorAll("[data-sort]")];

/** Scroll so that the first lines can be seen, with as much as fits of what stands above them. */
function revealResults() {
  const top = (node) => node.getBoundingClientRect().top;
  const bottom = Math.min(visualViewport.height, top(byId("save-bar")));
  const last = byId("lines").querySelector("tr:not(.spacer)") ?? byId("nothing");
  const needed = last.getBoundingClientRect().bottom;
  const start = byId("order_list");
  if (top(start) >= 0 && needed <= bottom) return;
  // The sorting buttons stay at the top while the list scrolls, so they needn't move.
  const places = start.contains(document.activeElement)
    ? []
    : byId("filters").contains(document.activeElement)
      ? [byId("filters")]
      : [byId("order-heading"), byId("filters"), byId("topic")].filter(isDisplayed);
  const isTyping = document.activeElement === byId("search");
  scrollBy(0, top(places.find((node) => isTyping || needed - top(node) <= bottom) ?? start));
}

function showLines(chosen, lines) {
  for (const { header, list } of filterControls) list.value = chosen.get(FILTER + header) ?? " ";
  if (byId("search").value !== (chosen.get("search") ?? "")) byId("search").value = chosen.get("search") ?? "";
  const [column, direction] = (chosen.get("sort") ?? "").split(":");
  for (const heading of sortHeadings) {
    setAttribute(heading, "aria-sort", heading.dataset.sort === column ? direction : null);
  }
  byId("line-status").value = Object.hasOwn(STATUSES, chosen.get("lines")) ? chosen.get("lines") : "";
  const topic = topicOf(chosen.get("show"));
  byId("topic").hidden = !topic;
  if (topic) {
    const all = element("a", { href: linkTo({ show: null }) }, "Show all lines");
    replaceContent(byId("topic"), element("b", {}, `${topic.title}. `), withCode(`${topic.advice} `), all);
  }
  byId("nothing").hidden = lines.length > 0;
  lineList.show(lines);
}

byId("line-status").parentNode.before(...filterControls.map(({ node }) => node));
byId("line-status").addEventListener("change", ({ target }) => go({ lines: target.value || null }));
byId("search").addEventListener("input", ({ target }) => go({ search: target.value || null }, { replace: true }));
for (const heading of sortHeadings) {
  heading.addEventListener("click", () => {
    const sorted = heading.getAttribute("aria-sort");
    const rises = sorted ? sorted === "descending" : heading.dataset.sort === "item";
    go({ sort: `${heading.dataset.sort}:${rises ? "ascending" : "descending"}` }, { replace: true });
  });
}

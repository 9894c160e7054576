// Lists what needs a look, each with its lines by name, the largest money first, and what to do.

const LINES_NAMED = 5;

/** Return a topic's card and the money at stake, or null if it has no line. `count` includes lines off the page. */
function topicCard(name, count) {
  const topic = topicOf(name);
  const lines = selectedLines(new URLSearchParams({ show: name }));
  if (!(count ??= lines.length)) return null;
  const total = sum(lines.map(topic.stake));
  const named = lines.slice(0, LINES_NAMED).map((line) => {
    const link = element("a", { href: freshLink({ view: "attention", line: line.index }) }, isolated(lineName(line)));
    return element("li", {}, link, element("span", {}, money(topic.stake(line))));
  });
  const node = element(
    "section",
    { class: "card" },
    element("h3", {}, topic.title),
    element("p", { class: "aside" }, `${countOf(count, "SKU")} · ${money(total)} ${topic.stakeLabel ?? "of spend"}`),
    paragraph(withCode(topic.advice)),
    element("ul", { class: "named" }, named),
    lines.length > 0 &&
      element("a", { class: "more", href: freshLink({ show: name }) }, `Show ${countOf(lines.length, "line")}`),
    count > lines.length &&
      paragraph("The ", element("code", {}, "policies"), " table has those that this page lacks."),
  );
  return { node, total, isLoss: topic.stakeLabel !== undefined };
}

function showAttention() {
  const warnings = Object.entries(RUN.warnings).map(([code, { count }]) => topicCard(`warning:${code}`, count));
  const ranked = warnings.sort((one, other) => other.isLoss - one.isLoss || other.total - one.total);
  const cards = [topicCard("broken"), topicCard("dropped"), ...ranked].filter(Boolean);
  byId("topics").replaceWith(...cards.map(({ node }) => node));
  const count = document.querySelectorAll("#attention-view .card").length;
  byId("attention-count").textContent = count || "";
  byId("all-well").hidden = count > 0;
  // This view lists the failed checks itself.
  const showBanner = () => byId("failed-checks")?.toggleAttribute("hidden", address().get("view") === "attention");
  addEventListener("hashchange", showBanner);
  showBanner();
}

/** Link the SKUs that the page's other tables list to their lines, and give each its name. */
function linkNamedLines() {
  const byKey = new Map(LINES.map((line) => [JSON.stringify([line.sku, line.location ?? null]), line]));
  for (const link of document.querySelectorAll("a[data-key]")) {
    const line = byKey.get(JSON.stringify(JSON.parse(link.dataset.key)));
    if (!line) continue;
    link.href = freshLink({ view: link.closest("[data-view]").dataset.view, line: line.index });
    if (line.name !== undefined) replaceContent(link.firstChild, isolated(line.name), ", ", isolated(keyOf(line)));
  }
}

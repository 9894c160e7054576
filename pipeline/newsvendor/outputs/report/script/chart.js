// The frame that a line's charts share.

const CHART = { width: 440, height: 150, left: 40, top: 8, bottom: 22 };
const FLOOR = CHART.height - CHART.bottom;

/** Return shapes between two dates and two rules. Each entry of `legend` is a style and its meaning. */
function chartFigure(description, { highest, first, last }, shapes, legend) {
  const label = (x, y, anchor, text) => shape("text", { x, y, "text-anchor": anchor }, text);
  return element(
    "figure",
    { class: "sales" },
    shape(
      "svg",
      { viewBox: `0 0 ${CHART.width} ${CHART.height}`, role: "img", "aria-label": description },
      shape("path", { d: `M${CHART.left} ${CHART.top}H${CHART.width}M${CHART.left} ${FLOOR}H${CHART.width}` }),
      label(CHART.left - 5, CHART.top + 4, "end", roughUnits(highest)),
      label(CHART.left - 5, FLOOR + 4, "end", "0"),
      label(CHART.left, CHART.height - 4, "start", day(first)),
      label(CHART.width, CHART.height - 4, "end", day(last)),
      shapes,
    ),
    element(
      "figcaption",
      {},
      legend.map(([kind, meaning]) => element("span", { class: kind }, meaning)),
    ),
  );
}

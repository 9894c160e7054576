// Draws a line's recent sales and its forecast as dated bars.

const CHART = { width: 440, height: 150, left: 40, top: 8, bottom: 22 };

/** Return a bar for each period, with its date, its units, its style and its description. */
function barsOf(line) {
  const sold = (line.sales_periods?.split(",") ?? []).map((date, place) => {
    const isOut = line.sold_out.includes(place);
    return {
      date,
      quantity: line.sales[place],
      kind: isOut ? "sold-out" : "sold",
      what: isOut ? "sold out at" : "sold",
    };
  });
  // A line with no cover has a forecast only for the period that it is ordered for.
  const dates = line.forecast_periods?.split(",") ?? [line.arrives_on ?? RUN.planned_from];
  const forecast = dates.map((date, place) => {
    const isCovered = date >= (line.arrives_on ?? "") && date <= (line.covers_until ?? date);
    const quantity = line.forecast?.[place] ?? line.demand_mean;
    return { date, quantity, kind: isCovered ? "covered" : "forecast", what: "forecast" };
  });
  return [...sold, ...forecast];
}

function salesChart(line) {
  const bars = barsOf(line);
  const highest = Math.max(...bars.map((bar) => bar.quantity)) || 1;
  const [floor, width] = [CHART.height - CHART.bottom, (CHART.width - CHART.left) / bars.length];
  const label = (x, y, anchor, text) => shape("text", { x, y, "text-anchor": anchor }, text);
  const drawn = bars.map(({ date, quantity, kind, what }, place) => {
    const height = Math.max(((floor - CHART.top) * quantity) / highest, 1);
    const box = { class: kind, x: CHART.left + place * width + 1, y: floor - height, width: width - 2, height };
    return shape("rect", box, shape("title", {}, `${day(date)}: ${what} ${roughUnits(quantity)}`));
  });
  const legend = { sold: "Sold", "sold-out": "Sold out", forecast: "Forecast", covered: "Forecast for this order" };
  const kinds = Object.keys(legend).filter((kind) => bars.some((bar) => bar.kind === kind));
  const description = `Sales and forecast by ${RUN.period}`;
  return element(
    "figure",
    { class: "sales" },
    shape(
      "svg",
      { viewBox: `0 0 ${CHART.width} ${CHART.height}`, role: "img", "aria-label": description },
      shape("path", { d: `M${CHART.left} ${CHART.top}H${CHART.width}M${CHART.left} ${floor}H${CHART.width}` }),
      label(CHART.left - 5, CHART.top + 4, "end", roughUnits(highest)),
      label(CHART.left - 5, floor + 4, "end", "0"),
      label(CHART.left, CHART.height - 4, "start", day(bars[0].date)),
      label(CHART.width, CHART.height - 4, "end", day(bars.at(-1).date)),
      drawn,
    ),
    element(
      "figcaption",
      {},
      kinds.map((kind) => element("span", { class: kind }, legend[kind])),
    ),
  );
}

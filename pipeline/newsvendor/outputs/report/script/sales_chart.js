// Draws a line's recent sales and its forecast as dated bars.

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
  const width = (CHART.width - CHART.left) / bars.length;
  const drawn = bars.map(({ date, quantity, kind, what }, place) => {
    const height = Math.max(((FLOOR - CHART.top) * quantity) / highest, 1);
    const box = { class: kind, x: CHART.left + place * width + 1, y: FLOOR - height, width: width - 2, height };
    return shape("rect", box, shape("title", {}, `${day(date)}: ${what} ${roughUnits(quantity)}`));
  });
  const legend = { sold: "Sold", "sold-out": "Sold out", forecast: "Forecast", covered: "Forecast for this order" };
  return chartFigure(
    `Sales and forecast by ${RUN.period}`,
    { highest, first: bars[0].date, last: bars.at(-1).date },
    drawn,
    Object.entries(legend).filter(([kind]) => bars.some((bar) => bar.kind === kind)),
  );
}
